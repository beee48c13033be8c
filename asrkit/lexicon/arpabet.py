"""The phones of English: their likeness to sounds of the IPA, by panphon's features, their stress, and accents."""
# ruff: noqa: RUF001

import csv
import re
import unicodedata
from collections.abc import Collection, Container, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice, product

import numpy as np

from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.lexicon.pronunciations import is_arpabet
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.resources import package_file
from asrkit.text.characters import fold, unaccented

# How each phone starts, goes on and ends. A single letter stands for all three.
ARPABET = {
    **dict(zip(("AA", "AE", "AH", "AO", "EH", "ER", "IH", "IY", "UH", "UW"), "ɑæəɔɛɹɪiʊu")),
    **{"AW": "aoʊ", "AY": "aeɪ", "EY": "eɪi", "OW": "ooʊ", "OY": "ɔeɪ", "CH": "tʃʃ", "JH": "dʒʒ"},
    **dict(zip(("DH", "HH", "NG", "SH", "TH", "ZH"), "ðhŋʃθʒ")),
    **dict(zip("BDFGKLMNPRSTVWYZ", "bdfɡklmnpɹstvwjz")),
}
# Letters that panphon lacks, as others that it has
_RESPELLED = str.maketrans(
    {"g": "ɡ", "ɚ": "əɹ", "ɝ": "ɜɹ", "ʦ": "ts", "ʧ": "tʃ", "ʤ": "dʒ", "ʣ": "dz", "ʨ": "tɕ", "ʥ": "dʑ", "ᵻ": "ɨ"}
    | {"ʡ": "ʔ", "ʜ": "ħ", "ʢ": "ʕ", "ⱱ": "ʋ", "ɩ": "ɪ", "ɷ": "ʊ", "ε": "ɛ", "ǝ": "ə", "ɿ": "ɨ", "ʅ": "ɨ", "ȵ": "ɲ"}
    | {"?": "ʔ", "!": "ǃ", "|": "ǀ", "ᵐ": "m", "ⁿ": "n", "ᵑ": "ŋ"}
)
_SHARPNESS = 6.0

_VOWEL = re.compile("[AEIOU][A-Z]")
_WEAK_VOWELS = ("AH", "IH", "ER")

_ACCENT_RULES = {
    r"AO(?! R)": "AA",  # Much of North America says "caught" as "cot".
    r"AA(?! R)": "AO",
    r"AE(?= (F|S|TH|N [STD]|N CH))": "AA",  # The British "bath"
    r"(?<=[AHOWY] )R(?! [AEIOU])": "",  # Non-rhotic accents
    r"(?<= )ER$": "AH",
    r"(?<=[AHOWYRE] )T(?= (IY|ER|AH|IH))": "D",  # The flap of "party"
    r"ZH": "JH",  # As in "garage"
}


def is_foreign(lexicon: Lexicon, phones: Container[str]) -> bool:
    """Whether a lexicon is in the IPA, and the model's `phones` are English ones that it can be mapped to."""
    others = [phone for phone in lexicon.phones if phone not in phones]
    if not others or not all(phone in phones for phone in ARPABET) or any(re.search("[A-Z]", one) for one in others):
        return False
    if is_arpabet(" ".join(others)):
        raise InputError(f"{lexicon.source}: has ARPAbet in small letters. Write its phones in capitals.")
    if unknown := [sound for sound in others if not _letters(sound)]:
        raise InputError(f"{lexicon.source}: has sounds that are not in the IPA: {listing(unknown)}. Respell them.")
    return True


def likeness(sound: str, phones: Sequence[str]) -> FloatArray:
    """[3, P]: from 0 to 1, how well each of `phones` serves for the start, the middle and the end of a sound."""
    letters = _letters(sound)
    own = letters[0] + letters[len(letters) // 2] + letters[-1]
    distances = np.full((len(own), len(phones)), np.inf)
    for column, phone in enumerate(phones):
        for position, (letter, english) in enumerate(zip(own, 3 * ARPABET.get(phone, ""))):
            distances[position, column] = np.abs(_features()[letter] - _features()[english]).sum() / 2
    return np.exp(-_SHARPNESS * (distances - distances.min(axis=1, keepdims=True)))


def _letters(sound: str) -> str:
    """Without diacritics and marks of length or tone. An apostrophe alone is a glottal stop."""
    signs = unicodedata.normalize("NFD", sound.translate(_RESPELLED)).replace("c\u0327", "ç")
    return "".join(sign for sign in signs if sign in _features()) or "ʔ" * (sound in "'\u2019\u02bc\u02c0")


@cache
def _features() -> dict[str, FloatArray]:
    """Each letter's weighted features. The tables are read directly, since importing panphon takes seconds."""

    def rows(name: str) -> list[dict[str, str]]:
        path = package_file("panphon", f"data/{name}", "panphon's features", "english")
        return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))

    (weights,) = rows("feature_weights.csv")
    letters = [row for row in rows("ipa_bases.csv") if row["syl"] != "0"]
    signs = {"+": 1, "0": 0, "-": -1}
    vectors = [np.array([signs[row[name]] * float(weights[name]) for name in weights]) for row in letters]
    return {unicodedata.normalize("NFC", row["ipa"]): vector for row, vector in zip(letters, vectors)}


def with_stress(lexicon: Lexicon, dictionary: str) -> Lexicon:
    """Lexicons are read without stress digits. This adds those of each pronunciation's first line in `dictionary`."""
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
        accented = [tuple(re.sub(*rule, " ".join(one)).split()) for one in variants for rule in _ACCENT_RULES.items()]
        entries[word] = variants + sorted(set(accented) - taken)
    return replace(lexicon, entries=entries)
