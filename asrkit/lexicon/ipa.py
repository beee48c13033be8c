"""The sounds in a transcription in the International Phonetic Alphabet."""

import re
import unicodedata
from collections.abc import Iterable

_STRESS = "\u02c8\u02cc"
# Between syllables, words and phrases; linking; the rise and fall of intonation; upstep and downstep.
_BOUNDARIES = ".-|\u2016\u203f\u2040\u2197\u2198\ua71b\ua71c"
# What is typed for stress where the IPA's marks are not at hand, and X-SAMPA's marks.
_TYPED_STRESS = "'\u2019\"%,"
_TIES = "\u0361\u035c_"
_LENGTH = "\u02d0\u02d1"
_TYPED_DIACRITICS = ":~`\\"
_TONES = "\u02e5\u02e6\u02e7\u02e8\u02e9\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b"
VOWELS = (
    "aeiouy\u00e6\u00f8\u0153\u0250\u0251\u0252\u0254\u0258\u0259\u025a\u025b\u025c\u025d\u025e"
    "\u0264\u0268\u026a\u026f\u0275\u0276\u0289\u028a\u028c\u028f"
)
_IPA_ONLY = re.compile("[\u0250-\u02ff\u00e6\u00f0\u014b\u03b8]")
_SYLLABLE = re.compile(f"[^\\W\\d_{VOWELS}jw\u0265\u02b0-\u02ff][\u02b0-\u036f]*[{VOWELS}]")
_NO_STRESS = str.maketrans("", "", _STRESS)


def has_ipa_letters(text: str) -> bool:
    return _IPA_ONLY.search(text) is not None


def has_syllable(symbol: str) -> bool:
    """Whether a consonant comes before a vowel, as it does in no single phone. A glide may start a diphthong."""
    return _SYLLABLE.search(unicodedata.normalize("NFD", symbol)) is not None


def split_sounds(transcription: str) -> list[str]:
    """Split unspaced IPA. A sound is a letter with its diacritics, length and tone, or two letters under a tie bar."""
    symbols: list[str] = []
    waiting = ""  # diacritics before their letter, as in a prenasalised stop
    at_boundary = True
    for character in transcription:
        if character.isspace() or character in _STRESS + _TYPED_STRESS + _BOUNDARIES:
            at_boundary = True
        elif character in _TONES or character.isdecimal():
            symbols = _with_tone(symbols, character)
            at_boundary = True
        elif _is_diacritic(character) and at_boundary and character not in _LENGTH:
            waiting += character
        elif symbols and (_is_diacritic(character) or symbols[-1][-1] in _TIES):
            symbols[-1] += character
        else:
            symbols.append(waiting + character)
            waiting = ""
            at_boundary = False
    return [unicodedata.normalize("NFC", symbol) for symbol in symbols]


def only_sounds(symbols: Iterable[str]) -> list[str]:
    """Spaced symbols without stress and boundaries. A length, diacritic or tone that stands alone joins its sound."""
    sounds: list[str] = []
    for symbol in symbols:
        if not symbol.isascii():
            symbol = symbol.translate(_NO_STRESS).strip(".\u203f")
        if not symbol or symbol in _BOUNDARIES:
            continue
        if not symbol.strip(_TONES):
            sounds = _with_tone(sounds, symbol)
        elif sounds and (symbol in _LENGTH or "\u0300" <= symbol[0] <= "\u036f"):
            sounds[-1] = unicodedata.normalize("NFC", sounds[-1] + symbol)
        else:
            sounds.append(symbol)
    return sounds


def _is_diacritic(character: str) -> bool:
    return unicodedata.category(character) in ("Mn", "Me", "Lm", "Sk") or character in _TYPED_DIACRITICS + _TIES


def _with_tone(sounds: list[str], tone: str) -> list[str]:
    """A tone is written after its syllable and heard on the vowel. One before the word is an accent, like stress."""
    if not sounds:
        return sounds
    bearer = len(sounds) - 1
    for index in range(len(sounds) - 1, max(len(sounds) - 4, -1), -1):
        if unicodedata.normalize("NFD", sounds[index])[0] in VOWELS:
            bearer = index
            break
    return [*sounds[:bearer], sounds[bearer] + tone, *sounds[bearer + 1 :]]
