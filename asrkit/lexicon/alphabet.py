"""The units of a lexicon that is spelled with letters, and the spelling of new words with them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from string import digits

from asrkit.lexicon.ipa import VOWELS
from asrkit.lexicon.letters import (
    ACCENTS,
    Spelling,
    character_of,
    detached_marks,
    find_tone_marks,
    sounded_characters,
    unit_name,
)
from asrkit.lexicon.lexicon import Lexicon
from asrkit.text.characters import is_punctuation
from asrkit.text.orthography import Orthography
from asrkit.text.tags import is_tag

_MOST_CHECKED = 500
_LEAST_AGREEMENT = 0.9  # A user may have corrected some words.
# A sound is too rare to train if it is under both of these.
_RARE_COUNT = 30
_RARE_SHARE = 0.002
_LONGEST_CODA = 2

_TIES = ("\u035c", "\u0361")
STRESS = "\u02c8\u02cc"
_TONE_LETTERS = "\u02e5\u02e6\u02e7\u02e8\u02e9\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076" + digits
# Diacritics, raised letters and length. The modifiers that many alphabets use for a glottal stop are letters.
_MARK = re.compile(f"[\u0300-\u036f\u1dc0-\u1dff\u02b0-\u02b8\u02c0\u02d0\u02d1\u02de-\u02e4\u207f:{_TONE_LETTERS}]")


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
        tones = "" if tone_rule == "letters" else find_tone_marks(words)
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
    def of(cls, lexicon: Lexicon) -> "Alphabet | None":
        """The rules under which `asrkit lexicon` would have written this lexicon. None if it has phones instead."""
        alone = "".join(map(character_of, lexicon.phones))
        joined = [unit for unit in lexicon.phones if not character_of(unit) and _MARK.search(unit)]
        signs = "".join(sign for sign in alone if not Orthography().is_sounded(sign))
        orthography = replace(lexicon.orthography, letters=signs, keep_case=alone != alone.lower())
        apart = frozenset(alone if set("".join(joined)) & set(digits) else alone + digits)
        alphabet = cls(frozenset(lexicon.phones), orthography, detached_marks([*alone, *joined]), apart)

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
        if character in _TONE_LETTERS:
            for back, sound in enumerate(reversed(sounds[-1 - _LONGEST_CODA :]), 1):
                if unicodedata.normalize("NFD", sound.lower())[0] in VOWELS:
                    return -back
        return -1

    def spell_all(self, words: Iterable[str]) -> Lexicon:
        """Those of the words that can be spelled."""
        spelled = {word: self.spell(word) for word in words if not is_tag(word)}
        return Lexicon.of((word, units) for word, units in spelled.items() if units)

    def graphemes(self, word: str) -> list[str]:
        """A word cut between its sounds, but not before a vowel sign or a tone. Silent signs go with what follows."""
        graphemes = [""]
        silent = ""
        for character in word:
            is_sign = is_punctuation(character) or character in STRESS
            recent = [re.sub(f"^[\\W{STRESS}]+", "", one) or "-" for one in graphemes[-1 - _LONGEST_CODA :]]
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
    kept = [mark for mark in rest if mark not in ACCENTS + _TONE_LETTERS]
    if kept == rest:
        if not rest or not any(map(_MARK.match, rest)):
            return []
        if not _MARK.match(rest[-1]):
            return [letter for letter in (base, *rest) if not _MARK.match(letter)]
        kept = rest[:-1]
    return [unicodedata.normalize("NFC", base + "".join(kept))]


def with_spellings(lexicon: Lexicon, transcripts: Iterable[Sequence[str]], alphabet: Alphabet | None) -> Lexicon:
    """The lexicon, with those of the transcripts' other words that the alphabet, if there is one, can spell."""
    if not alphabet:
        return lexicon
    words = {word for matches in lexicon.match_all(transcripts) for word, _ in matches}
    spelled = alphabet.spell_all(sorted(words.difference(lexicon.entries))).entries
    return replace(lexicon, entries={**lexicon.entries, **spelled}) if spelled else lexicon
