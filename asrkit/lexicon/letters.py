"""The letters of a word in any script, as units of sound."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise

from asrkit.lexicon import ipa
from asrkit.text.characters import fold, is_punctuation, plain_typography
from asrkit.text.orthography import Orthography
from asrkit.text.tags import is_noise, is_tag, names_in

Spelling = tuple[str, ...]

# Grave, acute, circumflex, macron, double acute, caron and double grave, which a syllabic nasal may bear too.
ACCENTS = "\u0300\u0301\u0302\u0304\u030b\u030c\u030f"
_VIETNAMESE_TONES = "\u0303\u0309\u0323"  # tilde, hook and dot below
_NASALS = "mn\u014b"
_CODE_POINT = re.compile("u[0-9a-f]{4,5}")
_VOWEL = f"[{ipa.VOWELS.replace('y', '')}][\u0300-\u036f]*"
_GLOTTAL_MARK = re.compile(f"(?:^|{_VOWEL}|[ptkq]|ch|ts|tz|ng)'{_VOWEL}|{_VOWEL}'$")  # ng' is Swahili's.
_ENGLISH_CLITICS = ("n't", "'ll", "'ve")
_FEWEST_VOWELS = 4


def letters(word: str, orthography: Orthography) -> Spelling:
    """A unit for each of the word's `sounded_characters`."""
    return tuple(map(unit_name, sounded_characters(word, orthography)))


def sounded_characters(word: str, orthography: Orthography, tones: str = "") -> str:
    """A word's letters, marks and digits. Hangul syllables are split into their letters.

    The combining marks in `tones` are taken off their letters, and follow them.
    """
    sounded = "".join(filter(orthography.is_sounded, word))
    units = ""
    for letter in _with_marks(orthography.normalise(sounded)):
        toneless, tone = _split_tone(letter, tones)
        is_hangul = "\uac00" <= letter[0] <= "\ud7a3"
        units += unicodedata.normalize("NFD", letter) if is_hangul else toneless + tone
    return units


def shown_by_entries(entries: Mapping[str, list[Spelling]]) -> Orthography:
    """The rules of a lexicon that was stored without them. A sign or a capital is a letter if it is spelled as one."""
    shown = Orthography.shown_by([list(entries)])
    signs = set(shown.letters) - {"'"}  # A dictionary of English has both o'ahu and oahu.
    keep_case = shown.keep_case
    noises: set[str] = set()
    for word in entries:
        if word.isalpha() and (word.islower() or word.isupper()):
            continue
        if is_tag(word):
            noises.update([] if is_noise(word) else names_in(word))
            continue
        for sign in plain_typography(word[0].strip("!") + word[-1]):
            if is_punctuation(sign) and any(unit_name(sign) == unit or unit[1:] == sign for unit in entries[word][0]):
                signs.add(sign)
        if word.lower() != word != word.upper() and entries[word][0] == tuple(word):
            keep_case = True
    return replace(shown, letters="".join(sorted(signs)), keep_case=keep_case, noises=tuple(sorted(noises)))


def sounds_apostrophes(words: Iterable[str]) -> bool:
    """Whether some apostrophe stands where a glottal stop or an ejective would, in a text that is not English."""
    marked = [unicodedata.normalize("NFD", word) for word in map(fold, words) if "'" in word]
    return any(map(_GLOTTAL_MARK.search, marked)) and not any(word.endswith(_ENGLISH_CLITICS) for word in marked)


def without_apostrophes(spelling: Spelling) -> Spelling:
    return tuple(unit for unit in spelling if unit != unit_name("'"))


def find_tone_marks(words: Iterable[str]) -> str:
    """The combining marks that show tone, if the words have any.

    A tone can fall on any vowel, and contrasts with another. So there must be two marks that each sit on most vowels,
    which is not so of the accents that change a vowel's quality or length in French, Czech or Maori.
    """
    bearers: set[tuple[str, str]] = set()
    for word in words:
        if word.istitle():  # A foreign name proves nothing.
            continue
        for letter in _with_marks(word.lower()):
            base, *marks = tuple(unicodedata.normalize("NFD", letter))
            bearers.update({(mark, base) for mark in marks if base in ipa.VOWELS})
    vowels_under = Counter(mark for mark, _ in bearers)
    tones = [mark for mark in ACCENTS + _VIETNAMESE_TONES if vowels_under[mark] >= _FEWEST_VOWELS]
    if len(set(tones) & set(ACCENTS)) < 2:
        return ""
    return "".join(tones)


def detached_marks(sounds: Iterable[str]) -> str:
    """The marks that could show tone, and that none of these sounds bears."""
    marks = ACCENTS + _VIETNAMESE_TONES
    borne = "".join(_split_tone(sound, marks)[1] for sound in sounds)
    return "".join(mark for mark in marks if mark not in borne)


def character_of(unit: str) -> str:
    """The character that a unit stands for. Empty for a phone with a longer name."""
    if _CODE_POINT.fullmatch(unit):
        return chr(int(unit[1:], 16))
    return unit if len(unit) == 1 else ""


def _with_marks(text: str) -> list[str]:
    """Each character with the combining marks that follow it."""
    starts = [index for index, character in enumerate(text) if index == 0 or not unicodedata.combining(character)]
    return [text[start:stop] for start, stop in pairwise([*starts, len(text)])]


@cache
def _split_tone(letter: str, tones: str) -> tuple[str, str]:
    """A letter with its other marks, and its tone marks. On most consonants the same mark makes another letter."""
    base, *marks = tuple(unicodedata.normalize("NFD", letter))
    if base.lower() in ipa.VOWELS:
        tone = [mark for mark in marks if mark in tones]
    elif base.lower() in _NASALS:
        tone = [mark for mark in marks if mark in tones and mark in ACCENTS]
    else:
        return letter, ""
    others = [mark for mark in marks if mark not in tone]
    return unicodedata.normalize("NFC", base + "".join(others)), "".join(tone)


@cache
def unit_name(sound: str) -> str:
    """In a lexicon file, a bare digit would read as a probability, and a bare mark as part of its neighbour."""
    stands_alone = len(sound) > 1 or (sound.isalpha() and ipa.only_sounds(["a", sound]) == ["a", sound])
    return sound if stands_alone else f"u{ord(sound):04x}"
