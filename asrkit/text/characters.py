"""Characters: the differences between spellings that never matter, vowels, and scripts written without spaces."""
# ruff: noqa: RUF001

import unicodedata
from collections.abc import Iterable, Sequence

APOSTROPHES = "'\u2019\u2018"
VOWELS = "aeiouyæøœɐɑɒɔɘəɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏ"

# Soft hyphens and marks of direction. The joiners ZWJ and ZWNJ are not here: they are part of spelling.
LAYOUT_MARKS = "\u00ad\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069"
_TYPOGRAPHY = str.maketrans("\u2019\u2018\u02bc\u2010\u2011\u2013\u2212", "'''----", LAYOUT_MARKS)
_LIGATURES = str.maketrans({"\ufb00": "ff", "\ufb01": "fi", "\ufb02": "fl", "\ufb03": "ffi", "\ufb04": "ffl"})
DOTTED_CAPITAL_I = "\u0130"
DOTLESS_I = "\u0131"

# The longest run of letters that is likely to be one word, in each such script.
_LONGEST_WORDS = {"CJK": 4, "HIRAGANA": 5, "KATAKANA": 8, "THAI": 8, "LAO": 8, "KHMER": 9, "MYANMAR": 9}


def plain_typography(word: str) -> str:
    """In NFC, with one kind of apostrophe and of hyphen, and without ligatures and invisible marks of layout."""
    if word.isascii():
        return word
    return unicodedata.normalize("NFC", word.translate(_TYPOGRAPHY).translate(_LIGATURES))


def fold(word: str) -> str:
    """Remove differences of case and typography. Unlike `str.casefold`, this keeps a sharp s apart from ss."""
    lower = plain_typography(word).replace(DOTTED_CAPITAL_I, "i").lower()
    return unicodedata.normalize("NFC", lower.replace("ς", "σ"))


def unaccented(word: str) -> str:
    return "".join(sign for sign in unicodedata.normalize("NFD", word) if not unicodedata.combining(sign))


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") or character in LAYOUT_MARKS


def lacks_spaces(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether a text has not been segmented: its longest sentence in such a script has runs too long to be words."""
    runs = ([run for run in sentence if not run.isascii() and _longest_word(run)] for sentence in sentences)
    longest = max(runs, key=lambda own: len("".join(own)), default=[])
    return len("".join(longest)) > sum(map(_longest_word, longest))


def split_unspaced(word: str) -> list[str]:
    """Each character of a script without spaces by itself, with its marks. Runs in other scripts stay whole."""
    if word.isascii():
        return [word]
    pieces: list[str] = []
    for character in word:
        is_mark = unicodedata.category(character) in ("Mn", "Mc", "Cf")
        if pieces and (is_mark or not is_unspaced(pieces[-1][0] + character)):
            pieces[-1] += character
        else:
            pieces.append(character)
    return [piece for piece in pieces if not all(map(is_punctuation, piece))]


def is_unspaced(characters: str) -> bool:
    return _longest_word(characters) > 0


def _longest_word(run: str) -> int:
    """That of the run's script, or 0 if it is written with spaces."""
    return max(_LONGEST_WORDS.get(unicodedata.name(character, "?").split()[0], 0) for character in run)
