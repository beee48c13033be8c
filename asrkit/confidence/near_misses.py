"""Made-up trials for the verifier: short excerpts of held-out speech, decoded with small lists of phrases.

A dev set alone has few errors, and none of the kind that rejection is for: speech that the grammar does not cover.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray

Phrase = tuple[str, ...]
_WORD_COUNTS = (1, 1, 1, 1, 2, 2, 3, 4, 6, 8)
_SHORTEST_FRAMES = 22
_PAUSE_FRAMES = 30
_FEWEST_CANDIDATES = 4
_MOST_CANDIDATES = 3000


class Excerpt(NamedTuple):
    """Scores [T, S] that begin and end in silence, and the words that they hold."""

    scores: FloatArray
    words: Phrase


def excerpts(
    scores: FloatArray, words: Sequence[str], word_at: IntArray, count: int, rng: np.random.Generator
) -> Iterator[Excerpt]:
    """Up to `count` runs of words, between the utterance's own opening and closing silence.

    `word_at` [T] has the index of each frame's word, or -1.
    """
    spoken = np.flatnonzero(word_at >= 0)
    opening = scores[: spoken[0]][-_PAUSE_FRAMES:]
    closing = scores[spoken[-1] + 1 :][:_PAUSE_FRAMES]
    seen = set()
    for _ in range(count):
        length = min(int(rng.choice(_WORD_COUNTS)), len(words))
        first = int(rng.integers(len(words) - length + 1))
        frames = np.flatnonzero((word_at >= first) & (word_at < first + length))
        if len(frames) >= _SHORTEST_FRAMES and (first, length) not in seen:
            seen.add((first, length))
            speech = scores[frames[0] : frames[-1] + 1]
            yield Excerpt(np.vstack([opening, speech, closing]), tuple(words[first : first + length]))


@dataclass(frozen=True)
class NearMisses:
    lexicon: Lexicon

    @cached_property
    def _words(self) -> list[str]:
        return [word for word, variants in self.lexicon.entries.items() if (SILENCE,) not in variants]

    def sound_alike(self, one: str, other: str) -> bool:
        entries = self.lexicon.entries
        return one == other or not set(entries.get(one, ())).isdisjoint(entries.get(other, ()))

    def of(self, phrase: Phrase, rng: np.random.Generator) -> Phrase:
        """Another phrase that it might be taken for: a part of it, or the same with words changed or added."""
        start = int(rng.integers(len(phrase)))
        stop = int(rng.integers(start, len(phrase))) + 1
        kind = rng.random()
        if kind < 0.3 and stop - start < len(phrase):
            return phrase[start:stop]
        if kind > 0.9:
            return (*phrase[:start], self.any_word(rng), *phrase[start:])
        changed = [self._neighbour(word, rng) for word in phrase[start:stop]]
        return (*phrase[:start], *changed, *phrase[stop:])

    def any_word(self, rng: np.random.Generator) -> str:
        return self._words[rng.integers(len(self._words))]

    def _neighbour(self, word: str, rng: np.random.Generator) -> str:
        """The nearest in phones of a few random words, or of thousands, so that some misses are far and some close."""
        count = round(np.exp(rng.uniform(np.log(_FEWEST_CANDIDATES), np.log(_MOST_CANDIDATES))))
        candidates = [self._words[index] for index in rng.integers(len(self._words), size=count)]
        entries = self.lexicon.entries
        sounds = [entries[candidate][0] for candidate in candidates]
        nearest = process.extract(entries[word][0], sounds, scorer=Levenshtein.distance, limit=len(entries[word]) + 8)
        others = (candidates[index] for _, _, index in nearest if not self.sound_alike(word, candidates[index]))
        return next(others, word)
