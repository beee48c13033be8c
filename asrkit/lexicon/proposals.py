"""Pronunciations for words that a lexicon lacks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product

from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.g2p import G2P
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lexicon.options import LexiconOptions
from asrkit.lexicon.pronunciations import is_arpabet
from asrkit.runtime.errors import listing
from asrkit.runtime.progress import log
from asrkit.text.characters import fold, unaccented
from asrkit.text.numerals import Reading
from asrkit.text.tokens import Token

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
        if self.given.has_whole_words:
            return lambda word: ()
        alphabet = Alphabet.of(self.given)
        return alphabet.spell if alphabet else G2P(self.given, self.neighbours).pronounce

    def propose(self, words: Sequence[str], by_rules: bool = True) -> Lexicon:
        """Each way of saying each word that can be pronounced. Unless `by_rules`, only the lexicon's words can be."""
        entries: list[tuple[str, Pronunciation]] = []
        for word in words:
            written = word if by_rules else ""
            variants = [phones for reading in Token(word, word).readings for phones in self._say(reading, written)]
            # A lexicon of another language has no English numbers, and its digits may be tones.
            variants = variants or self._variants(word, written)
            entries += [(word, phones) for phones in variants]
        return Lexicon.of(entries)

    def supply(self, words: Sequence[str], source: str, by_rules: bool = True) -> Lexicon:
        """`propose`, and tell the user."""
        proposed = self.propose(words, by_rules)
        if numerals := [word for word in proposed.entries if self.given.orthography.is_numeral(word)]:
            log.info("%s: these numerals are read as English words: %s", source, listing(numerals))
        others = [word for word in proposed.entries if not self.given.orthography.is_numeral(word)]
        if others:
            lines = [f"{word} /{' '.join(proposed.entries[word][0])}/" for word in others]
            log.warning("%s: proposed pronunciations, which --lexicon can correct: %s", source, listing(lines, _LISTED))
        return proposed

    def _say(self, reading: Reading, written: str) -> list[Pronunciation]:
        """A reading as one word. The search allows no pause inside one, so variants have one, or one at every joint."""
        variants = [self._variants(word, written) for word in reading]
        choices = list(islice(product(*variants), _MOST_VARIANTS))
        if not choices:
            return []
        usual = choices[0]
        for joint in range(1, len(usual)):
            choices.append((*usual[:joint], _PAUSE, *usual[joint:]))
        choices.append((usual[0], *(_PAUSE + phones for phones in usual[1:])))
        return [tuple(chain(*choice)) for choice in choices]

    def _variants(self, word: str, written: str) -> list[Pronunciation]:
        """Rules pronounce only letters that were `written`, and so never the English name of a number."""
        if entry := self.given.find(word):
            return self.given.entries[entry]
        variants = []
        spelling = word
        if not word.isascii() and self._lacks_accents:
            variants = self._variants(unaccented(word), "") if unaccented(word) != word else []
            spelling = re.sub("ée?(?=s?$)", "ay", word.lower())  # Rules would take it for a silent e.
        is_known = variants and (spelling == word.lower() or any("EY" in phones[-2:] for phones in variants))
        if is_known or fold(word) not in fold(written) or self.given.orthography.is_numeral(word):
            return variants
        return [phones for phones in dict.fromkeys([*variants, self._pronounce(spelling)]) if phones]

    @cached_property
    def _lacks_accents(self) -> bool:
        """Whether accents tell none of the lexicon's words apart, so that it would list café as cafe."""
        return is_arpabet(" ".join(self.given.phones[1:])) and all(map(str.isascii, self.given.entries))
