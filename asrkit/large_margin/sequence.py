"""The phone sequence recogniser (Keshet, 2007, chapter 4), and its training with the edit distance as the cost.

Its kernel is the sum of an acoustic, a duration and a transition kernel. The last two have short explicit feature maps,
and the first is given one by a shared basis, so the model's size does not grow with the training set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.acoustic.alignments import AlignmentSet, phone_bigram
from asrkit.align.alignment import Alignment
from asrkit.features.frames import blank, run_offsets, runs_of
from asrkit.features.frontend import FrontEnd
from asrkit.features.splicing import Splicer
from asrkit.features.store import FeatureSet
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.large_margin.options import LearningOptions, SequenceOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.large_margin.semi_markov import SegmentScores, only_at_start, viterbi
from asrkit.lexicon.lexicon import SILENCE
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.stored import Stored
from asrkit.svm.kernels import Basis
from asrkit.svm.nystroem import Embedding

_FRAMES_PER_SEARCH = 3000
_DURATION_THRESHOLDS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20])
_TRANSITION_THRESHOLDS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5])
_CACHE_BYTES = 2e9


@dataclass(frozen=True)
class PhoneRecogniser(Stored):
    """Scores are `weights` [P, r] on the basis, `durations` [P, L + 1], and `transitions` [next, previous]."""

    phones: tuple[str, ...]
    front_end: FrontEnd
    splicer: Splicer
    basis: Basis
    weights: FloatArray
    bias: FloatArray
    durations: FloatArray
    transitions: FloatArray

    def phones_in(self, features: FloatArray) -> list[Interval]:
        """Blank frames are silence, and a run of segments of one phone is one long phone."""
        labels = np.full(len(features), SILENCE_ID)
        for run in runs_of(~blank(features)):
            frames = features[run]
            for part in blocks(len(frames), _FRAMES_PER_SEARCH):
                x = self.splicer(frames, part)
                frame_scores = self.basis.values(x) @ self.weights.T + self.bias
                phones, bounds = _best_path(frame_scores, self.durations, self.transitions)
                labels[run][part] = np.repeat(phones, np.diff(bounds))
        segments = Alignment(POSITIONS * labels, np.zeros_like(labels)).segments()
        # Silence is spelled as in transcripts, where it is a word like the other phones.
        return segments.phone_intervals([SILENCE.lower(), *self.phones[1:]])


def _best_path(frame_scores: FloatArray, durations: FloatArray, transitions: FloatArray) -> tuple[IntArray, IntArray]:
    """The phones [K] and boundaries [K + 1] that score best, given `frame_scores` [T, P]."""
    frames, phones = frame_scores.shape
    scores = SegmentScores(
        frame_scores=frame_scores,
        entry=np.zeros((phones, frames)),
        pooling=np.ones(durations.shape[1]),
        durations=durations,
        rates=np.zeros(phones),
        rate_weight=0.0,
        opening=only_at_start(frames),
    )
    trellis = viterbi(scores, transitions)
    last_phone = int(trellis.ending[:, -1].argmax())
    return trellis.path(last_phone, frames)


class _Example(NamedTuple):
    """An utterance's spliced frames [T, D], and its true phones [K] and boundaries [K + 1]."""

    x: FloatArray
    phones: IntArray
    bounds: IntArray

    def errors(self, phones: IntArray) -> int:
        """The edit distance from the true phones to others. A run of one phone counts once."""
        reference, hypothesis = ([phone for phone, _ in groupby(own.tolist())] for own in (self.phones, phones))
        return Levenshtein.distance(reference, hypothesis)


class _FeatureMap:
    """The kernel's explicit form. Weights are the acoustic [P, r], duration [P, 9] and transition [10] parts."""

    def __init__(self, examples: Sequence[_Example], phones: int, basis: Basis, options: SequenceOptions) -> None:
        self.examples = examples
        self.phones = phones
        self.frame_margin = options.frame_margin
        self.embedding = Embedding(basis)
        self.sizes = phones * len(basis.centroids), phones * len(_DURATION_THRESHOLDS), len(_TRANSITION_THRESHOLDS)

        lengths = np.arange(options.longest + 1)
        self.duration_features = np.sqrt(options.duration_weight) * (lengths[:, None] >= _DURATION_THRESHOLDS)
        bigram = phone_bigram([example.phones for example in examples], phones, 0.05).T
        self.transition_features = np.sqrt(options.transition_weight) * (bigram[..., None] >= _TRANSITION_THRESHOLDS)

        # The frames [T, r] of the example with a number, in the basis's space.
        mean_bytes = 4 * len(basis.centroids) * np.mean([len(example.x) for example in examples])
        self.embedded = lru_cache(1 + int(_CACHE_BYTES / mean_bytes))(lambda number: self.embedding(examples[number].x))

    def unpack(self, weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The acoustic weights [P, r], and the scores of durations [P, L + 1] and of transitions [P, P]."""
        acoustic, duration, transition = np.split(weights, np.cumsum(self.sizes[:2]))
        durations = duration.reshape(self.phones, -1) @ self.duration_features.T
        transitions = self.transition_features @ transition
        return acoustic.reshape(self.phones, -1).astype(np.float32), durations, transitions

    def functions(self, phi: FloatArray, phones: IntArray, bounds: IntArray) -> FloatArray:
        """The vector whose product with the weights is a path's score."""
        lengths = np.diff(bounds)
        one_hot = (phones == np.arange(self.phones)[:, None]).astype(np.float32)
        acoustic = np.repeat(one_hot, lengths, axis=1) @ phi
        duration = one_hot @ self.duration_features[lengths]
        transition = self.transition_features[phones[1:], phones[:-1]].sum(axis=0)
        return np.concatenate([acoustic.ravel(), duration.ravel(), transition])

    def decode(self, number: int, weights: FloatArray, margin: float = 0.0) -> tuple[IntArray, IntArray]:
        """An example's best path, when each frame's true phone is held back by `margin`."""
        _, phones, bounds = self.examples[number]
        acoustic, durations, transitions = self.unpack(weights)
        frame_scores = self.embedded(number) @ acoustic.T
        frame_scores[np.arange(len(frame_scores)), np.repeat(phones, np.diff(bounds))] -= margin
        return _best_path(frame_scores, durations, transitions)

    def rival(self, number: int, weights: FloatArray) -> tuple[FloatArray, float]:
        example = self.examples[number]
        path = self.decode(number, weights, self.frame_margin)
        phi = self.embedded(number)
        difference = self.functions(phi, example.phones, example.bounds) - self.functions(phi, *path)
        return difference, float(example.errors(path[0]))

    def risk(self, numbers: Sequence[int], weights: FloatArray) -> float:
        return sum(self.examples[number].errors(self.decode(number, weights)[0]) for number in numbers)


def train_sequence(
    features: FeatureSet,
    alignments: AlignmentSet,
    splicer: Splicer,
    basis: Basis,
    options: SequenceOptions,
    learning: LearningOptions,
) -> PhoneRecogniser:
    examples = _examples(features, alignments, splicer, options.longest)
    feature_map = _FeatureMap(examples, len(alignments.phones), basis, options)
    start = np.zeros(sum(feature_map.sizes))
    learned = learn(range(len(examples)), start, feature_map.rival, feature_map.risk, learning)
    acoustic, durations, transitions = feature_map.unpack(learned)
    weights, bias = feature_map.embedding.on_centroids(acoustic, np.zeros(len(acoustic)))
    return PhoneRecogniser(alignments.phones, features.front_end, splicer, basis, weights, bias, durations, transitions)


def _examples(features: FeatureSet, alignments: AlignmentSet, splicer: Splicer, longest: int) -> list[_Example]:
    """Each utterance's labelled frames. A phone of more than `longest` frames is cut into several segments."""
    labels = alignments.labels_for(features)
    examples = []
    for alignment, own in alignments.aligned(features):
        rows = np.flatnonzero(labels[own] >= 0)
        if not len(rows):
            continue
        phones, _, bounds = Alignment(alignment.labels[rows], alignment.words[rows]).segments()
        starts = np.concatenate([np.arange(start, stop, longest) for start, stop in pairwise(bounds)])
        owners = np.searchsorted(bounds, starts, "right") - 1
        frames = features.values[own]
        x = splicer.across(frames, run_offsets(frames), rows)
        examples.append(_Example(x, phones[owners], np.append(starts, bounds[-1])))
    return examples
