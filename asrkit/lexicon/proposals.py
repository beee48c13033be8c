"""Pronunciations for words that a lexicon lacks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product

from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.g2p import G2P
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lexicon.options import LexiconOptions
from asrkit.lexicon.whole_words import has_whole_words
from asrkit.runtime.errors import listing
from asrkit.runtime.progress import log
from asrkit.text.numerals import Reading, readings

_MOST_VARIANTS = 4  # Of one reading of a numeral
_PAUSE: Pronunciation = (SILENCE,)
_LISTED = 30


@dataclass(frozen=True)
class Proposer:
    """Pronounces by the `given` lexicon's letter-to-sound rules, or by its letters if those are its units."""

    given: Lexicon
    neighbours: int = LexiconOptions().neighbours

    @cached_property
    def _pronounce(self) -> Callable[[str], Pronunciation]:
        alphabet = Alphabet.of(self.given)
        return alphabet.spell if alphabet else G2P(self.given, self.neighbours).pronounce

    def propose(self, words: Sequence[str]) -> Lexicon:
        """Hopeless words are left out."""
        if not words or has_whole_words(self.given):
            return Lexicon({})
        pronunciations = {word: self._pronounce(word) for word in words}
        return Lexicon.of((word, phones) for word, phones in pronunciations.items() if phones)

    def supply(self, words: Sequence[str], source: str, by_rules: bool = True) -> Lexicon:
        """Read the numerals among `words`, propose the rest unless not `by_rules`, and tell the user."""
        numerals = read_numerals(words, self.given)
        if numerals.entries:
            log.info("%s: these numerals are read as English words: %s", source, listing(numerals.entries))

        unread = [word for word in words if word not in numerals.entries]
        others = [word for word in unread if not self.given.orthography.is_numeral(word)]
        if not by_rules:
            return numerals
        proposed = self.propose(others)
        if proposed.entries:
            lines = [f"{word} /{' '.join(variants[0])}/" for word, variants in proposed.entries.items()]
            log.warning("%s: proposed pronunciations, which --lexicon can correct: %s", source, listing(lines, _LISTED))
        return Lexicon({**numerals.entries, **proposed.entries})


def read_numerals(numerals: Iterable[str], given: Lexicon) -> Lexicon:
    """Each English reading whose words the lexicon has. A lexicon of another language gives none."""
    return Lexicon.of(
        (numeral, phones) for numeral in numerals for reading in readings(numeral) for phones in _joined(reading, given)
    )


def _joined(reading: Reading, given: Lexicon) -> list[Pronunciation]:
    """A reading as one word. The search allows no pause inside a word, so variants have one, or one at every joint."""
    variants = [given.entries.get(given.find(word) or word, []) for word in reading]
    choices = list(islice(product(*variants), _MOST_VARIANTS))
    if not choices:
        return []
    usual = choices[0]
    for joint in range(1, len(usual)):
        choices.append((*usual[:joint], _PAUSE, *usual[joint:]))
    choices.append((usual[0], *(_PAUSE + phones for phones in usual[1:])))
    return [tuple(chain(*choice)) for choice in choices]
