"""Transcribed speech in which to look for thousands of keywords.

A frame-by-frame search, far cheaper than the spotter's, finds the one place in each utterance that is worth a look.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS
from asrkit.kws.false_alarms import LookAlikes
from asrkit.kws.spotter import Scoring, SpottingCues, keyword_labels
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.executor import Executor, Item
from asrkit.runtime.jit import NEVER, jit

_FEWEST_KEYWORD_PHONES = 3
_ROOM_FRAMES = 12


class Candidates(NamedTuple):
    """For each of U utterances, a keyword's best likelihood ratio per phone, and that match's frames [U, 2]."""

    scores: FloatArray
    spans: IntArray


@dataclass(frozen=True)
class KeywordCorpus:
    """The cues of U transcribed utterances, and the words that can serve as keywords in them.

    `variants` has the labels of a word's pronunciations, and `holders` the utterances that have it. `sounds` has each
    utterance's phones, one character each.
    """

    cues: list[SpottingCues]
    holders: dict[str, list[int]]
    variants: dict[str, list[IntArray]]
    sounds: list[str]

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        scoring: Scoring,
        lexicon: Lexicon,
        features: FeatureSet,
        executor: Executor,
        hours: float,
    ) -> "KeywordCorpus":
        """From a sample of about so many `hours` at most. A keyword is not short, and is not in every utterance."""
        model.front_end.require(features.front_end, features.source)
        model.trans_model.require(lexicon)
        transcripts = lexicon.spell_all(features.transcripts())
        transcribed = [u for u, entry in enumerate(features.entries) if entry.name in transcripts]
        share = min(1.0, hours / _hours(np.diff(features.offsets)[transcribed].sum()))
        chosen = sample_of(transcribed, round(share * len(transcribed)), np.random.default_rng(0))
        scored = executor.map(lambda _, u: SpottingCues.of(model, features.frames(u), scoring), None, chosen, "Scoring")
        cues = list(scored)

        spoken = [[word for word in transcripts[features.entries[u].name] if word in lexicon.entries] for u in chosen]
        holders: dict[str, list[int]] = {}
        for index, words in enumerate(spoken):
            for word in set(words):
                holders.setdefault(word, []).append(index)
        labels = {word: [keyword_labels(one, model.trans_model) for one in lexicon.entries[word]] for word in holders}
        variants = {
            word: labels[word]
            for word in sorted(holders)
            if len(holders[word]) < len(chosen) and phone_count(labels[word]) >= _FEWEST_KEYWORD_PHONES
        }
        sounds = ["".join(_as_text(labels[word][0]) for word in words) for words in spoken]
        return cls(cues, holders, variants, sounds)

    def occurs(self, word: str) -> BoolArray:
        """[U]: the utterances that have the word."""
        return np.isin(np.arange(len(self.cues)), self.holders.get(word, []))

    def lacks(self, word: str) -> BoolArray:
        """[U]: those that do not even have its phones, as "walked" has those of "walk". A hit in these is false."""
        where = ~self.occurs(word)
        for text in map(_as_text, self.variants[word]):
            where &= [text not in sounds for sounds in self.sounds]
        return where

    @cached_property
    def hours(self) -> FloatArray:
        """[U]: the speech in each utterance."""
        return np.array([_hours(sum(run.stop - run.start for run in cues.speech)) for cues in self.cues])

    def look_alikes(self) -> LookAlikes:
        sentences = [np.array([ord(label) for label in sounds], int) // POSITIONS for sounds in self.sounds]
        return LookAlikes.of(sentences, [cues.labels[run] for cues in self.cues for run in cues.speech])

    def candidates(self, word: str) -> Candidates:
        scores = np.full(len(self.cues), NEVER)
        spans = np.zeros((len(self.cues), 2), np.int64)
        for labels in self.variants[word]:
            _scan(*self._joined, labels, self.cues[0].transitions[labels].astype(np.float64), scores, spans)
        return Candidates(scores, spans)

    def ranked_negatives(self, word: str, candidates: Candidates) -> IntArray:
        """The utterances in which a hit would be false, best candidate first."""
        negatives = np.flatnonzero(self.lacks(word) & (candidates.scores > NEVER))
        return negatives[np.argsort(-candidates.scores[negatives], kind="stable")]

    def excerpt(self, candidates: Candidates, utterance: int) -> SpottingCues:
        """The cues around an utterance's candidate."""
        start, stop = candidates.spans[utterance].tolist()
        return self.cues[utterance].between(max(start - _ROOM_FRAMES, 0), stop + _ROOM_FRAMES)

    @cached_property
    def _joined(self) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """The utterances' boundaries, the labels' confidences [3P, T], and the garbage before and after each frame."""
        offsets = offsets_of([len(cues.labels) for cues in self.cues])
        labels = np.hstack([np.ascontiguousarray(cues.labels.T) for cues in self.cues])
        before = np.concatenate([cues.before[:-1] for cues in self.cues])
        after = np.concatenate([cues.after[1:] for cues in self.cues])
        return offsets, labels, before, after


def phone_count(variants: Sequence[IntArray]) -> int:
    """The length of a keyword: that of its shortest pronunciation."""
    return min(map(len, variants)) // POSITIONS


def sample_of(items: Sequence[Item], most: int, rng: np.random.Generator) -> list[Item]:
    return [items[index] for index in sample(len(items), most, rng)]


def _hours(frames: int) -> float:
    return to_seconds(frames) / 3600


def _as_text(labels: IntArray) -> str:
    return "".join(map(chr, labels[::POSITIONS]))


@jit
def _scan(
    offsets: IntArray,
    confidences: FloatArray,
    before: FloatArray,
    after: FloatArray,
    labels: IntArray,
    transitions: FloatArray,
    scores: FloatArray,
    spans: IntArray,
) -> None:
    """Viterbi through one chain of labels. It improves the `scores` [U] and `spans` [U, 2] where it does better.

    It keeps no paths, only their starts, and so is ten times as fast as `align.viterbi` on the same chain. Training
    a spotter runs it for hundreds of keywords over hours of speech.
    """
    last = len(labels) - 1
    path = np.empty(len(labels))
    starts = np.zeros(len(labels), np.int64)
    for u in range(len(scores)):
        path[:] = NEVER
        for t in range(offsets[u], offsets[u + 1]):
            for n in range(last, -1, -1):
                stay = path[n] + transitions[n, 0]
                move = path[n - 1] + transitions[n - 1, 1] if n else before[t]
                origin = starts[n - 1] if n else t
                starts[n] = origin if move > stay else starts[n]
                path[n] = max(stay, move) + confidences[labels[n], t]
            score = (path[last] + transitions[last, 1] + after[t]) * POSITIONS / len(labels)
            if score > max(scores[u], NEVER / 1e6):
                scores[u] = score
                spans[u, 0] = starts[last] - offsets[u]
                spans[u, 1] = t + 1 - offsets[u]
