"""ARPAbet's stress digits, which lexicons are read without since models do not tell them apart."""

import re

from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.text.characters import fold, unaccented

_VOWEL = re.compile("[AEIOU][A-Z]")
_WEAK_VOWELS = ("AH", "IH", "ER")


def with_stress(lexicon: Lexicon, dictionary: str) -> Lexicon:
    """Each vowel with the digit that it has in the first line for that pronunciation in a `dictionary`."""
    words = {_key(word) for word in lexicon.entries}
    stressed: dict[tuple[str, Pronunciation], Pronunciation] = {}
    for spelling, rest in re.findall(r"(?m)^([^\s(,;]+)([^#\n]*)", dictionary):
        if (word := _key(spelling)) in words:
            phones = re.findall(r"\b[A-Z]{1,2}[012]?\b", rest)
            if any(phone[-1].isdecimal() for phone in phones):
                stressed.setdefault((word, tuple(phone.rstrip("012") for phone in phones)), tuple(phones))
    pairs = ((word, phones) for word, variants in lexicon.entries.items() for phones in variants)
    return Lexicon.of((word, stressed.get((_key(word), phones)) or _guessed(phones)) for word, phones in pairs)


def _key(word: str) -> str:
    return word.lower() if word.isascii() else unaccented(fold(word))


def _guessed(phones: Pronunciation) -> Pronunciation:
    """The first full vowel is stressed, or else the first vowel."""
    vowels = [place for place, phone in enumerate(phones) if _VOWEL.fullmatch(phone)]
    primary = min(vowels, key=lambda place: phones[place] in _WEAK_VOWELS, default=None)
    return tuple(f"{phone}{place == primary:d}" if place in vowels else phone for place, phone in enumerate(phones))
