"""The differences between two spellings that never matter."""

import unicodedata

APOSTROPHES = "'\u2019\u2018"

# Soft hyphens and marks of direction. The joiners ZWJ and ZWNJ are not here: they are part of spelling.
LAYOUT_MARKS = "\u00ad\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069"
_TYPOGRAPHY = str.maketrans("\u2019\u2018\u02bc\u2010\u2011\u2013\u2212", "'''----", LAYOUT_MARKS)
_LIGATURES = str.maketrans({"\ufb00": "ff", "\ufb01": "fi", "\ufb02": "fl", "\ufb03": "ffi", "\ufb04": "ffl"})
DOTTED_CAPITAL_I = "\u0130"
DOTLESS_I = "\u0131"
_FINAL_SIGMA = "\u03c2"
_SIGMA = "\u03c3"


def plain_typography(word: str) -> str:
    """In NFC, with one kind of apostrophe and of hyphen, and without ligatures and invisible marks of layout."""
    if word.isascii():
        return word
    return unicodedata.normalize("NFC", word.translate(_TYPOGRAPHY).translate(_LIGATURES))


def fold(word: str) -> str:
    """Remove differences of case and typography. Unlike `str.casefold`, this keeps a sharp s apart from ss."""
    lower = plain_typography(word).replace(DOTTED_CAPITAL_I, "i").lower()
    return unicodedata.normalize("NFC", lower.replace(_FINAL_SIGMA, _SIGMA))


def unaccented(word: str) -> str:
    return "".join(sign for sign in unicodedata.normalize("NFD", word) if not unicodedata.combining(sign))


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") or character in LAYOUT_MARKS
