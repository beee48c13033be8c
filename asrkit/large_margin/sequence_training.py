"""Training the phone sequence recogniser, with the edit distance as its cost."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.acoustic.alignments import AlignmentSet, phone_bigram
from asrkit.align.alignment import Alignment
from asrkit.features.splicing import Splicer
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import run_offsets
from asrkit.large_margin.options import LearningOptions, SequenceOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.large_margin.sequence import PhoneRecogniser, best_path, merge_repeats
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.svm.kernels import Basis
from asrkit.svm.nystroem import Embedding

_DURATION_THRESHOLDS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20])
_TRANSITION_THRESHOLDS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5])
_CACHE_BYTES = 2e9


class _Example(NamedTuple):
    """An utterance's spliced frames [T, D], and its true phones [K] and boundaries [K + 1]."""

    x: FloatArray
    phones: IntArray
    bounds: IntArray

    def errors(self, phones: IntArray, bounds: IntArray) -> int:
        """The edit distance from the true phones to others."""
        reference = merge_repeats(self.phones, self.bounds).phones
        hypothesis = merge_repeats(phones, bounds).phones
        return Levenshtein.distance(reference.tolist(), hypothesis.tolist())


class _FeatureMap:
    """The kernel's explicit form. Weights are the acoustic [P, r], duration [P, 9] and transition [10] parts."""

    def __init__(self, examples: Sequence[_Example], phones: int, basis: Basis, options: SequenceOptions) -> None:
        self.phones = phones
        self.frame_margin = options.frame_margin
        self.embedding = Embedding(basis)
        self.sizes = phones * len(basis.centroids), phones * len(_DURATION_THRESHOLDS), len(_TRANSITION_THRESHOLDS)

        lengths = np.arange(options.longest + 1)
        self.duration_features = np.sqrt(options.duration_weight) * (lengths[:, None] >= _DURATION_THRESHOLDS)
        bigram = phone_bigram([example.phones for example in examples], phones, 0.05).T
        self.transition_features = np.sqrt(options.transition_weight) * (bigram[..., None] >= _TRANSITION_THRESHOLDS)

        self._cache: dict[int, FloatArray] = {}
        self._cache_room = _CACHE_BYTES

    def embedded(self, example: _Example) -> FloatArray:
        """The frames [T, r] in the basis's space."""
        if id(example) in self._cache:
            return self._cache[id(example)]
        phi = self.embedding(example.x)
        if phi.nbytes < self._cache_room:
            self._cache[id(example)] = phi
            self._cache_room -= phi.nbytes
        return phi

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

    def decode(
        self, example: _Example, phi: FloatArray, weights: FloatArray, margin: float
    ) -> tuple[IntArray, IntArray]:
        """The best path, when each frame's true phone is held back by `margin`."""
        acoustic, durations, transitions = self.unpack(weights)
        frame_scores = phi @ acoustic.T
        true_phones = np.repeat(example.phones, np.diff(example.bounds))
        frame_scores[np.arange(len(phi)), true_phones] -= margin
        return best_path(frame_scores, durations, transitions)

    def rival(self, example: _Example, weights: FloatArray) -> tuple[FloatArray, float]:
        phi = self.embedded(example)
        phones, bounds = self.decode(example, phi, weights, self.frame_margin)
        difference = self.functions(phi, example.phones, example.bounds) - self.functions(phi, phones, bounds)
        return difference, float(example.errors(phones, bounds))

    def risk(self, examples: Sequence[_Example], weights: FloatArray) -> float:
        errors = 0
        for example in examples:
            phones, bounds = self.decode(example, self.embedded(example), weights, 0.0)
            errors += example.errors(phones, bounds)
        return errors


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
    learned = learn(examples, start, feature_map.rival, feature_map.risk, learning)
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
