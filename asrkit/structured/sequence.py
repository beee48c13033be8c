"""The phone sequence recogniser (Keshet, 2007, chapter 4).

Its kernel is the sum of an acoustic, a duration and a transition kernel. The last two have short explicit feature maps,
and the first is given one by a shared basis, so the model's size does not grow with the training set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.features.frontend import FrontEnd
from asrkit.features.splicing import Splicer
from asrkit.features.store import FeatureSet
from asrkit.formats.intervals import Interval
from asrkit.formats.lexicon import SILENCE
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.search.alignment import Alignment, Segments
from asrkit.structured.options import LearningOptions, SequenceOptions
from asrkit.structured.segments import Segmental, only_at_start, search
from asrkit.structured.update import learn
from asrkit.svm.basis import Basis
from asrkit.svm.embedding import Embedding

_DURATION_THRESHOLDS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20])
_TRANSITION_THRESHOLDS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5])
_PIECE = 3000
_CACHE_BYTES = 2e9


@dataclass(frozen=True)
class PhoneRecogniser:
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
        nodes, bounds = [], [np.zeros(1, int)]
        for part in blocks(len(features), _PIECE):
            x = self.splicer(features, np.arange(part.start, part.stop), 0, len(features) - 1)
            evidence = self.basis.kernel(x, self.basis.centroids) @ self.weights.T + self.bias
            path = _best_path(evidence, self.durations, self.transitions)
            nodes.append(path[0])
            bounds.append(part.start + path[1][1:])
        # Silence is spelled as in transcripts, where it is a word like the other phones.
        return _merged(np.concatenate(nodes), np.concatenate(bounds)).phone_intervals(
            [SILENCE.lower(), *self.phones[1:]]
        )

    def save(self, writer: Writer) -> None:
        writer.meta.update(phones=self.phones, front_end=self.front_end.to_json())
        self.splicer.save(writer)
        self.basis.save(writer)
        for name in ("weights", "bias", "durations", "transitions"):
            writer.array(name, getattr(self, name))

    @classmethod
    def load(cls, folder: Folder) -> "PhoneRecogniser":
        parts = (
            tuple(folder.meta["phones"]),
            FrontEnd.from_json(folder.meta["front_end"]),
            Splicer.load(folder),
            Basis.load(folder),
        )
        return cls(*parts, *(folder.array(name) for name in ("weights", "bias", "durations", "transitions")))


def _best_path(evidence: FloatArray, durations: FloatArray, transitions: FloatArray) -> tuple[IntArray, IntArray]:
    frames, phones = evidence.shape
    everyone = (
        np.ones(phones, bool),
        phones * np.arange(phones + 1),
        np.tile(np.arange(phones), phones),
        transitions.ravel(),
    )
    timing = np.ones(durations.shape[1]), durations, np.zeros(phones), 0.0
    trellis = search(Segmental(evidence, np.zeros((phones, frames)), *timing, only_at_start(frames), *everyone))
    return trellis.path(int(trellis.ending[:, -1].argmax()), frames)


def _merged(nodes: IntArray, bounds: IntArray) -> Segments:
    """A run of segments of one phone is one long phone."""
    starts = np.flatnonzero(np.append(True, np.diff(nodes) != 0))
    return Segments(nodes[starts], np.arange(len(starts)), np.append(bounds[starts], bounds[-1]))


class _Example(NamedTuple):
    x: FloatArray
    phones: IntArray
    bounds: IntArray


class _Learner:
    """The explicit feature map. A weight vector is the acoustic [P, r], duration [P, 9] and transition [10] parts."""

    def __init__(self, examples: Sequence[_Example], phones: int, basis: Basis, options: SequenceOptions) -> None:
        self.phones, self.options, self.embedding = phones, options, Embedding(basis)
        counts = np.full((phones, phones), 0.05)
        for example in examples:
            np.add.at(counts, (example.phones[1:], example.phones[:-1]), 1)
        self.lasts = np.sqrt(options.duration_weight) * (
            np.arange(options.longest + 1)[:, None] >= _DURATION_THRESHOLDS
        )
        self.follows = np.sqrt(options.transition_weight) * (
            (counts / counts.sum(axis=0))[..., None] >= _TRANSITION_THRESHOLDS
        )
        self.sizes = phones * len(basis.centroids), phones * len(_DURATION_THRESHOLDS), len(_TRANSITION_THRESHOLDS)
        self.cached: dict[int, FloatArray] = {}
        self.room = _CACHE_BYTES

    def embedded(self, example: _Example) -> FloatArray:
        if (phi := self.cached.get(id(example))) is None:
            phi = self.embedding(example.x)
            if phi.nbytes < self.room:
                self.cached[id(example)], self.room = phi, self.room - phi.nbytes
        return phi

    def unpack(self, weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        acoustic, duration, transition = np.split(weights, np.cumsum(self.sizes[:2]))
        durations = duration.reshape(self.phones, -1) @ self.lasts.T
        return acoustic.reshape(self.phones, -1).astype(np.float32), durations, self.follows @ transition

    def functions(self, phi: FloatArray, phones: IntArray, bounds: IntArray) -> FloatArray:
        members = (phones == np.arange(self.phones)[:, None]).astype(np.float32)
        acoustic, durations = np.repeat(members, np.diff(bounds), axis=1) @ phi, members @ self.lasts[np.diff(bounds)]
        return np.concatenate([acoustic.ravel(), durations.ravel(), self.follows[phones[1:], phones[:-1]].sum(axis=0)])

    def guess(
        self, example: _Example, phi: FloatArray, weights: FloatArray, margin: float
    ) -> tuple[IntArray, IntArray, int]:
        acoustic, durations, transitions = self.unpack(weights)
        evidence = phi @ acoustic.T
        evidence[np.arange(len(phi)), np.repeat(example.phones, np.diff(example.bounds))] -= margin
        phones, bounds = _best_path(evidence, durations, transitions)
        return (
            phones,
            bounds,
            Levenshtein.distance(_merged(*example[1:]).phones.tolist(), _merged(phones, bounds).phones.tolist()),
        )

    def rival(self, example: _Example, weights: FloatArray) -> tuple[FloatArray, float]:
        phi = self.embedded(example)
        phones, bounds, cost = self.guess(example, phi, weights, self.options.frame_margin)
        return self.functions(phi, *example[1:]) - self.functions(phi, phones, bounds), float(cost)

    def risk(self, examples: Sequence[_Example], weights: FloatArray) -> float:
        return sum(self.guess(example, self.embedded(example), weights, 0.0)[2] for example in examples)


def train_sequence(
    features: FeatureSet,
    alignments: AlignmentSet,
    splicer: Splicer,
    basis: Basis,
    options: SequenceOptions,
    learning: LearningOptions,
) -> PhoneRecogniser:
    alignments.labels_for(features)  # Checks that the two belong together.
    examples = []
    for u, entry in enumerate(features.entries):
        alignment = alignments.utterances.get(entry.name)
        if alignment and len(rows := np.flatnonzero(alignment.labels >= 0)):
            phones, _, bounds = Alignment(alignment.labels[rows], alignment.words[rows]).segments()
            starts = np.concatenate([np.arange(start, stop, options.longest) for start, stop in pairwise(bounds)])
            x = splicer(features.frames(u), rows, 0, len(alignment.labels) - 1)
            examples.append(
                _Example(x, phones[np.searchsorted(bounds, starts, "right") - 1], np.append(starts, bounds[-1]))
            )
    learner = _Learner(examples, len(alignments.phones), basis, options)
    acoustic, durations, transitions = learner.unpack(
        learn(examples, np.zeros(sum(learner.sizes)), learner.rival, learner.risk, learning)
    )
    weights, bias = learner.embedding.on_centroids(acoustic, np.zeros(len(acoustic)))
    return PhoneRecogniser(alignments.phones, features.front_end, splicer, basis, weights, bias, durations, transitions)
