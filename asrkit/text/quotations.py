"""Telling single quotation marks from the apostrophes that belong to words."""

import re
from collections.abc import Sequence

from asrkit.text.characters import APOSTROPHES

_OPENING_QUOTE = re.compile(r"^(\W{0,3}?)(['\u2018])")
_CLOSING_QUOTE = re.compile(r"(['\u2019])(\W{0,3})$")


def _quotations(tokens: Sequence[str]) -> list[tuple[int, int]]:
    """The first and last token of each stretch that single quotation marks may enclose."""
    stretches = []
    first = None
    for index, token in enumerate(tokens):
        if token.isalnum():
            continue
        if _OPENING_QUOTE.search(token) and len(token) > 1:
            first = index
        if first is not None and _CLOSING_QUOTE.search(token):
            stretches.append((first, index))
            first = None
    return stretches


def with_double_quotes(tokens: Sequence[str], straight_quotes: bool) -> list[str]:
    """The tokens, one for one, with single quotation marks made double so that none is taken for a letter."""
    unquoted = list(tokens)
    for first, last in _quotations(tokens):
        curly = "\u2018" in tokens[first][:4] and "\u2019" in tokens[last][-4:]
        after_punctuation = re.search(r"[.,!?]['\u2019]", tokens[last])
        if straight_quotes or curly or after_punctuation:
            unquoted[first] = _OPENING_QUOTE.sub(r'\1"', unquoted[first])
            unquoted[last] = _CLOSING_QUOTE.sub(r'"\2', unquoted[last])
    return unquoted


def has_straight_quotes(lines: list[list[str]]) -> bool:
    """Whether the apostrophes at the edges of words come in pairs, as quotation marks do and letters do not."""
    paired = 0
    alone = 0
    for tokens in lines:
        marked = [token for token in tokens if _OPENING_QUOTE.search(token) or _CLOSING_QUOTE.search(token)]
        if not marked:
            continue
        ends = {index for stretch in _quotations(tokens) for index in stretch}
        # A word that stands beside itself without the mark is being told apart from it.
        present = set(tokens)
        quoted = sum(tokens[index].strip(APOSTROPHES) not in present for index in ends)
        paired += quoted
        alone += len(marked) - quoted
    return paired > 2 * alone or not alone
