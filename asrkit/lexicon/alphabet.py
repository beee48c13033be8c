"""Letters as units of sound, in any script: which units a lexicon has, and how new words are spelled with them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from string import digits
from typing import TYPE_CHECKING

from asrkit.lexicon.pronunciations import LONGEST_CODA, STRESS, only_sounds, tone_bearer
from asrkit.text.characters import VOWELS, fold, is_punctuation, plain_typography
from asrkit.text.orthography import Orthography
from asrkit.text.tags import is_noise, is_tag, names_in

if TYPE_CHECKING:
    from asrkit.lexicon.lexicon import Lexicon

Spelling = tuple[str, ...]
APOSTROPHE = "u0027"  # The name of its unit

_MOST_CHECKED = 500
_LEAST_AGREEMENT = 0.9  # A user may have corrected some words.
# A sound is too rare to train if it is under both of these.
_RARE_COUNT = 40
_RARE_SHARE = 0.004

_TIES = ("\u035c", "\u0361")
_TONE_LETTERS = "\u02e5\u02e6\u02e7\u02e8\u02e9\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076" + digits
# Diacritics, raised letters and length. The modifiers that many alphabets use for a glottal stop are letters.
_MARK = re.compile(f"[\u0300-\u036f\u1dc0-\u1dff\u02b0-\u02b8\u02c0\u02d0\u02d1\u02de-\u02e4\u207f:{_TONE_LETTERS}]")

# Grave, acute, circumflex, macron, double acute, caron and double grave, which a syllabic nasal may bear too.
_ACCENTS = "\u0300\u0301\u0302\u0304\u030b\u030c\u030f"
_TONE_MARKS = _ACCENTS + "\u0303\u0309\u0323"  # Vietnamese also has the tilde, the hook and the dot below.
_NASALS = "mn\u014b"
_WITH_MARKS = re.compile(".[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff]*")
_CODE_POINT = re.compile("u[0-9a-f]{4,5}")
_VOWEL = f"[{VOWELS.replace('y', '')}][\u0300-\u036f]*"
_GLOTTAL_MARK = re.compile(f"(?:^|{_VOWEL}|[ptkq]|ch|ts|tz|ng)'{_VOWEL}|{_VOWEL}'$")  # ng' is Swahili's.
_ENGLISH_CLITICS = ("n't", "'ll", "'ve")
_FEWEST_VOWELS = 4


@dataclass(frozen=True)
class Alphabet:
    """A unit is a sound: a letter with its marks, or two under a tie bar. A sound with no unit takes a plainer one.

    `tones` has the accents that are taken off their letters, and `apart` the marks that join no letter.
    """

    units: frozenset[str]
    orthography: Orthography
    tones: str
    apart: frozenset[str]

    @classmethod
    def for_words(cls, words: Mapping[str, int], orthography: Orthography, tone_rule: str) -> "Alphabet":
        """With a unit for each sound that is common enough in words of these frequencies."""
        tones = "" if tone_rule == "letters" else _find_tone_marks(words)
        apart = {sounded_characters(word, orthography)[:1] for word in words} - set(STRESS)
        if tone_rule == "units":
            apart.update(tones, _TONE_LETTERS)
        if tone_rule == "ignore" or 2 * sum(word[-1] in digits for word in words) < len(words):
            apart.update(digits)  # Only where most words end with one are they tones.
        alphabet = cls(frozenset(), orthography, tones, frozenset(apart))

        ignored = str.maketrans("", "", tones + _TONE_LETTERS.removesuffix(digits) if tone_rule == "ignore" else "")
        counts: Counter[str] = Counter()
        for word, frequency in words.items():
            for sound in alphabet._sounds(sounded_characters(word, orthography, tones).translate(ignored)):
                counts[sound] += frequency
        rare = min(_RARE_COUNT, _RARE_SHARE * counts.total())
        while scarce := [sound for sound in counts if counts[sound] < rare and _plainer(sound)]:
            sound = max(scarce, key=lambda one: len(unicodedata.normalize("NFD", one)))
            count = counts.pop(sound)
            for part in _plainer(sound):
                counts[part] += count
        return replace(alphabet, units=frozenset(map(unit_name, counts)))

    @classmethod
    def of(cls, lexicon: "Lexicon") -> "Alphabet | None":
        """The rules under which `asrkit lexicon` would have written this lexicon. None if it has phones instead."""
        alone = "".join(map(character_of, lexicon.phones))
        joined = [unit for unit in lexicon.phones if not character_of(unit) and _MARK.search(unit)]
        signs = "".join(sign for sign in alone if not Orthography().is_sounded(sign))
        orthography = replace(lexicon.orthography, letters=signs, keep_case=alone != alone.lower())
        apart = frozenset(alone if set("".join(joined)) & set(digits) else alone + digits)
        borne = "".join(_split_tone(sound, _TONE_MARKS)[1] for sound in (*alone, *joined))
        detached = "".join(mark for mark in _TONE_MARKS if mark not in borne)
        alphabet = cls(frozenset(lexicon.phones), orthography, detached, apart)

        words = [word for word in lexicon.entries if not is_tag(word)]
        checked = words[:: 1 + len(words) // _MOST_CHECKED]
        agreeing = sum(alphabet.spell(word) in lexicon.entries[word] for word in checked)
        return alphabet if agreeing and agreeing >= _LEAST_AGREEMENT * len(checked) else None

    def spell(self, word: str) -> Spelling:
        """A word's units, or none if it has a letter or digit that the lexicon's words do not."""
        sounds = self._sounds(sounded_characters(word, self.orthography, self.tones))
        spelling = [part for sound in sounds for part in self._known(sound)]
        absent = [sound for sound in spelling if unit_name(sound) not in self.units]
        if any(sound not in self.tones and not is_punctuation(sound) for sound in absent):
            return ()
        return tuple(unit_name(sound) for sound in spelling if sound not in absent)

    def _known(self, sound: str) -> list[str]:
        """The sound, made plainer until it has units or no marks."""
        if unit_name(sound) in self.units:
            return [sound]
        return [known for part in _plainer(sound) for known in self._known(part)] or [sound]

    def _sounds(self, characters: str) -> list[str]:
        sounds: list[str] = []
        for character in characters:
            if (bearer := self._bearer(sounds, character)) is not None:
                sounds[bearer] += character
            elif character not in STRESS or character in self.apart:
                sounds.append(character)
        return [unicodedata.normalize("NFC", sound) for sound in sounds]

    def _bearer(self, sounds: Sequence[str], character: str) -> int | None:
        """Which of the sounds before it a character is part of. A tone letter follows its vowel's whole syllable."""
        if not sounds or not sounds[-1][0].isalpha():
            return None
        if sounds[-1].endswith(_TIES) and character.isalpha():
            return -1
        if character in self.apart or not _MARK.match(character):
            return None
        return tone_bearer(sounds) if character in _TONE_LETTERS else -1

    def spell_all(self, words: Iterable[str]) -> dict[str, list[Spelling]]:
        """Entries for those of the words that can be spelled."""
        return {word: [units] for word in words if not is_tag(word) and (units := self.spell(word))}

    def graphemes(self, word: str) -> list[str]:
        """A word cut between its sounds, but not before a vowel sign or a tone. Silent signs go with what follows."""
        graphemes = [""]
        silent = ""
        for character in word:
            is_sign = is_punctuation(character) or character in STRESS
            recent = [re.sub(f"^[\\W{STRESS}]+", "", one) or "-" for one in graphemes[-1 - LONGEST_CODA :]]
            bearer = self._bearer(recent, character)
            if bearer is not None:
                graphemes[bearer:] = ["".join(graphemes[bearer:])]
            elif not self.orthography.is_sounded(character) or (is_sign and not self.spell(character)):
                silent += character
                continue
            elif graphemes[-1] and not unicodedata.category(character).startswith("M"):
                graphemes.append("")
            graphemes[-1] += silent + character
            silent = ""
        graphemes[-1] += silent
        return graphemes


def _plainer(sound: str) -> list[str]:
    """A sound without its tone, or else without its last mark, or else untied. A bare letter gives nothing."""
    base, *rest = tuple(unicodedata.normalize("NFD", sound))
    kept = [mark for mark in rest if mark not in _ACCENTS + _TONE_LETTERS]
    if kept == rest:
        if not rest or not any(map(_MARK.match, rest)):
            return []
        if not _MARK.match(rest[-1]):
            return [letter for letter in (base, *rest) if not _MARK.match(letter)]
        kept = rest[:-1]
    return [unicodedata.normalize("NFC", base + "".join(kept))]


def sounded_characters(word: str, orthography: Orthography, tones: str = "") -> str:
    """A word's letters, marks and digits. Hangul syllables are split into their letters.

    The combining marks in `tones` are taken off their letters, and follow them.
    """
    sounded = "".join(filter(orthography.is_sounded, word))
    units = ""
    for letter in _WITH_MARKS.findall(orthography.normalise(sounded)):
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


def _find_tone_marks(words: Iterable[str]) -> str:
    """The combining marks that show tone, if the words have any.

    A tone can fall on any vowel, and contrasts with another. So there must be two marks that each sit on most vowels,
    which is not so of the accents that change a vowel's quality or length in French, Czech or Maori.
    """
    bearers: set[tuple[str, str]] = set()
    for word in words:
        if word.istitle():  # A foreign name proves nothing.
            continue
        for letter in _WITH_MARKS.findall(word.lower()):
            base, *marks = tuple(unicodedata.normalize("NFD", letter))
            bearers.update({(mark, base) for mark in marks if base in VOWELS})
    vowels_under = Counter(mark for mark, _ in bearers)
    tones = [mark for mark in _TONE_MARKS if vowels_under[mark] >= _FEWEST_VOWELS]
    return "".join(tones) if len(set(tones) & set(_ACCENTS)) >= 2 else ""


def character_of(unit: str) -> str:
    """The character that a unit stands for. Empty for a phone with a longer name."""
    if _CODE_POINT.fullmatch(unit):
        return chr(int(unit[1:], 16))
    return unit if len(unit) == 1 else ""


@cache
def _split_tone(letter: str, tones: str) -> tuple[str, str]:
    """A letter with its other marks, and its tone marks. On most consonants the same mark makes another letter."""
    base, *marks = tuple(unicodedata.normalize("NFD", letter))
    if base.lower() not in VOWELS + _NASALS:
        return letter, ""
    tone = [mark for mark in marks if mark in tones and (mark in _ACCENTS or base.lower() in VOWELS)]
    others = [mark for mark in marks if mark not in tone]
    return unicodedata.normalize("NFC", base + "".join(others)), "".join(tone)


@cache
def unit_name(sound: str) -> str:
    """In a lexicon file, a bare digit would read as a probability, and a bare mark as part of its neighbour."""
    stands_alone = len(sound) > 1 or (sound.isalpha() and only_sounds(["a", sound]) == ["a", sound])
    return sound if stands_alone else f"u{ord(sound):04x}"
