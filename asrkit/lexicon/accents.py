"""The ways of saying a command: those of its words in a row, and variants in English accents, made by rule."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, islice, product

from asrkit.lexicon.lexicon import Lexicon, Pronunciation

_RULES = {
    r"AO(?! R)": "AA",  # Much of North America says "caught" as "cot".
    r"AA(?! R)": "AO",
    r"AE(?= (F|S|TH|N [STD]|N CH))": "AA",  # The British "bath"
    r"(?<=[AHOWY] )R(?! [AEIOU])": "",  # Non-rhotic accents
    r"(?<= )ER$": "AH",
    r"(?<=[AHOWYRE] )T(?= (IY|ER|AH|IH))": "D",  # The flap of "party"
    r"ZH": "JH",  # As in "garage"
}


def pronunciations_of(words: Sequence[str], lexicon: Lexicon, most: int) -> list[Pronunciation]:
    choices = product(*(lexicon.entries[word] for word in words))
    return [tuple(chain(*choice)) for choice in islice(choices, most)]


def with_accents(lexicon: Lexicon, phones: Collection[str]) -> Lexicon:
    """If the `phones` are ARPAbet, each rule may add a variant of each pronunciation, unless a word has it."""
    if not {"AA", "AO", "AH", "ER", "D", "JH"} <= set(phones):
        return lexicon
    taken = {variant for variants in lexicon.entries.values() for variant in variants}
    entries = {}
    for word, variants in lexicon.entries.items():
        accented = [tuple(re.sub(*rule, " ".join(one)).split()) for one in variants for rule in _RULES.items()]
        entries[word] = variants + sorted(set(accented) - taken)
    return replace(lexicon, entries=entries)
