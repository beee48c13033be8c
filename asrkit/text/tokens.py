"""The one road from written text to tokens, for lexicons, language models, grammars, alignment and scoring."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from asrkit.text.orthography import Orthography
from asrkit.text.readings import Reading, chained, parts_of
from asrkit.text.tags import is_noise, separate_tags

# Dashes, ellipses, and the punctuation of Chinese and Japanese, all of which may have no space beside them.
_WORD_BREAK = re.compile(
    "(?<=[\u2014\u2015\u2026\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f\uff08\uff09])(?=.)"
    r"|(?:(?<=\.\.)|(?<=--)|(?<=>>)|(?<=[\u2669-\u266c]))(?![->.])(?=.)"
)
# The mark of a new speaker, arrows, bullets, notes of music and emoji
_UNSPOKEN = re.compile(r">(?=>)|(?<=>)>|[\u2190-\u21ff\u25a0-\u266c\u2670-\u27bf\ufe0f\U0001f300-\U0001faff]")
_TO_READ = re.compile(r"[0-9\u00bc-\u00be]|^[&%+=@\u00d7÷±°§$£€]$")
_OPENING_QUOTE = re.compile(r"^(\W{0,3}?)['\u2018](?=.)")
_CLOSING_QUOTE = re.compile(r"['\u2019](\W{0,3})$")


class Token(NamedTuple):
    """What the user wrote, and the word in it without its punctuation. A tag or mere punctuation has no word."""

    written: str
    word: str
    is_tag: bool = False

    @property
    def readings(self) -> list[Reading]:
        """The ways in which it may be said, each as words, the likeliest first. There is always at least one."""
        if not self.word:
            return [[]]
        return chained(*parts_of(self.word)) if _TO_READ.search(self.word) else [[self.word]]


def tokenise(text: Iterable[str], orthography: Orthography) -> list[Token]:
    """The tokens of a text that is split at its spaces. Between them they have all of its other characters."""
    chunks = separate_tags(text, orthography.noises)
    tokens = []
    for chunk, unquoted in zip(chunks, _with_double_quotes(chunks, orthography)):
        if chunk.isalnum():
            tokens.append(Token(chunk, chunk))
        elif is_noise(chunk, orthography.noises):
            tokens.append(Token(chunk, "", is_tag=True))
        else:
            for written, piece in zip(_WORD_BREAK.split(chunk), _WORD_BREAK.split(unquoted)):
                word = orthography.trim(_UNSPOKEN.sub(".", piece))
                tokens.append(Token(written, word if word in piece else orthography.trim(piece)))
    return tokens


def words_of(text: Iterable[str], orthography: Orthography) -> list[str]:
    """The words of a text as they are spelled there, without tags or punctuation."""
    return [token.word for token in tokenise(text, orthography) if token.word]


def _with_double_quotes(chunks: list[str], orthography: Orthography) -> list[str]:
    """The chunks with each pair of single quotation marks made double, so that neither is taken for a letter.

    Where the apostrophe is a letter, a pair must be curly, or close after punctuation.
    """
    unquoted = list(chunks)
    first = None
    for last, chunk in enumerate(chunks):
        if _OPENING_QUOTE.search(chunk):
            first = last
        if first is None or not _CLOSING_QUOTE.search(chunk):
            continue
        is_curly = "\u2018" in chunks[first][:4] and "\u2019" in chunk[-4:]
        if "'" not in orthography.letters or is_curly or re.search(r"[.,!?]['\u2019]", chunk):
            unquoted[first] = _OPENING_QUOTE.sub(r'\1"', unquoted[first])
            unquoted[last] = _CLOSING_QUOTE.sub(r'"\1', unquoted[last])
        first = None
    return unquoted
