"""The units of a lexicon that is spelled with letters, and the spelling of new words with them."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from asrkit.lexicon.letters import Spelling, character_of, detached_marks, letters
from asrkit.lexicon.lexicon import Lexicon
from asrkit.text.characters import is_punctuation
from asrkit.text.orthography import Orthography
from asrkit.text.tags import is_tag

_MOST_CHECKED = 500
_LEAST_AGREEMENT = 0.9  # A user may have corrected some words.


@dataclass(frozen=True)
class Alphabet:
    """`tones` has the marks that are taken off their letters. Those of them that are not units are ignored."""

    units: frozenset[str]
    orthography: Orthography
    tones: str

    @classmethod
    def of(cls, lexicon: Lexicon) -> "Alphabet | None":
        """The rules under which `asrkit lexicon` would have written this lexicon. None if it has phones instead."""
        characters = "".join(map(character_of, lexicon.phones))
        signs = "".join(sign for sign in characters if not Orthography().is_sounded(sign))
        has_capitals = characters != characters.lower()
        orthography = replace(lexicon.orthography, letters=signs, keep_case=has_capitals)
        alphabet = cls(frozenset(lexicon.phones), orthography, detached_marks(characters))

        words = [word for word in lexicon.entries if not is_tag(word)]
        checked = words[:: 1 + len(words) // _MOST_CHECKED]
        agreeing = sum(alphabet.spell(word) in lexicon.entries[word] for word in checked)
        return alphabet if agreeing and agreeing >= _LEAST_AGREEMENT * len(checked) else None

    def spell(self, word: str) -> Spelling:
        """A word's units, or none if it has a letter or digit that the lexicon's words do not."""
        spelling = letters(word, self.orthography, self.tones)
        absent = [character_of(unit) for unit in spelling if unit not in self.units]
        if any(character not in self.tones and not is_punctuation(character) for character in absent):
            return ()
        return tuple(unit for unit in spelling if unit in self.units)

    def spell_all(self, words: Iterable[str]) -> Lexicon:
        """Those of the words that can be spelled."""
        spelled = {word: self.spell(word) for word in words if not is_tag(word)}
        return Lexicon.of((word, units) for word, units in spelled.items() if units)

    def graphemes(self, word: str) -> list[str]:
        """A word's letters, each with the marks after it, and with any silent punctuation before it."""
        graphemes = [""]
        silent = ""
        for character in word:
            if not self.orthography.is_sounded(character) or (is_punctuation(character) and not self.spell(character)):
                silent += character
                continue
            if graphemes[-1] and not unicodedata.category(character).startswith("M"):
                graphemes.append("")
            graphemes[-1] += silent + character
            silent = ""
        graphemes[-1] += silent
        return graphemes


def with_spellings(lexicon: Lexicon, transcripts: Iterable[Sequence[str]], alphabet: Alphabet | None) -> Lexicon:
    """The lexicon, with those of the transcripts' other words that the alphabet, if there is one, can spell."""
    if not alphabet:
        return lexicon
    words = {word for matches in lexicon.match_all(transcripts) for word, _ in matches}
    spelled = alphabet.spell_all(sorted(words.difference(lexicon.entries))).entries
    return replace(lexicon, entries={**lexicon.entries, **spelled}) if spelled else lexicon
