"""Speaker adaptation: an affine map of each speaker's features that makes them likelier under a GMM.

fMLLR searches all affine maps, and VTLN a family of frequency warps, for the same objective. Both add statistics of
imagined frames drawn from the model itself, so a speaker with little speech stays near the identity, or near the best
warp.

fMLLR (Gales, 1998) maximises  n log|det A| - 1/2 sum_i (w_i' G_i w_i - 2 w_i' k_i)  over the rows w_i of
W = [A b] [D, D + 1]. With the extended frames z = (x, 1), and the posteriors p of the aligned Gaussians,

    G_i = sum p / variance_i * z z'        k_i = sum p * mean_i / variance_i * z
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.alignments import align_with_fit
from asrkit.acoustic.gmm import Gmm, moments
from asrkit.acoustic.options import AdaptOptions
from asrkit.align.alignment import UNKNOWN, Graph, transcript_graph
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER, jit

WARPS = np.linspace(0.8, 1.2, 21)
_SWEEPS = 20
_FRAMES_PER_BLOCK = 256


class Statistics(NamedTuple):
    """The weighted frame count n, G [D, D + 1, D + 1] and k [D, D + 1]."""

    frames: float
    quadratic: FloatArray
    linear: FloatArray

    @classmethod
    def of_frames(cls, frames: FloatArray, precisions: FloatArray, targets: FloatArray, count: float) -> "Statistics":
        """From `frames` [N, D], and each one's sums of p / variance [N, D] and of p * mean / variance [N, D]."""
        dimensions = frames.shape[1]
        rows, columns = np.triu_indices(dimensions + 1)  # Each G is symmetric.
        triangles = np.zeros((dimensions, len(rows)))
        linear = np.zeros((dimensions, dimensions + 1))
        for part in blocks(len(frames), _FRAMES_PER_BLOCK):
            extended = np.ones((dimensions + 1, part.stop - part.start), frames.dtype)
            extended[:-1] = frames[part].T
            products = np.vstack([extended[row] * extended[row:] for row in range(dimensions + 1)])
            triangles += precisions[part].T @ products.T
            linear += targets[part].T @ extended.T
        quadratic = np.empty((dimensions, dimensions + 1, dimensions + 1))
        quadratic[:, rows, columns] = triangles
        quadratic[:, columns, rows] = triangles
        return cls(count, quadratic, linear)

    @classmethod
    def of_mixture(cls, weights: FloatArray, means: FloatArray, variances: FloatArray) -> "Statistics":
        """The expected statistics of one frame drawn from Gaussians [G, D]. Their optimum is the identity."""
        precisions = weights[:, None] / weights.sum() / variances
        extended = np.column_stack([means, np.ones(len(means))])
        quadratic = np.stack([(extended.T * column) @ extended for column in precisions.T])
        diagonal = np.arange(means.shape[1])
        quadratic[:, diagonal, diagonal] += precisions.T @ variances
        linear = (precisions * means).T @ extended
        return cls(1.0, quadratic, linear)

    def plus(self, other: "Statistics", weight: float = 1.0) -> "Statistics":
        return Statistics(
            self.frames + weight * other.frames,
            self.quadratic + weight * other.quadratic,
            self.linear + weight * other.linear,
        )

    def before(self, transform: FloatArray) -> "Statistics":
        """The statistics of the frames that `transform` maps onto these."""
        return self.after(np.linalg.inv(_square(transform))[:-1])

    def after(self, transform: FloatArray) -> "Statistics":
        """The statistics of the frames that `transform` maps these onto."""
        matrix = _square(transform)
        return Statistics(self.frames, matrix @ self.quadratic @ matrix.T, self.linear @ matrix.T)

    def objective(self, transform: FloatArray) -> float:
        log_determinant = np.linalg.slogdet(transform[:, :-1])[1]
        linear = (transform * self.linear).sum()
        quadratic = np.einsum("ij,ijk,ik->", transform, self.quadratic, transform, optimize=True)
        return self.frames * log_determinant + linear - quadratic / 2


def _square(transform: FloatArray) -> FloatArray:
    """A transform [D, D + 1] as a map [D + 1, D + 1] of extended frames."""
    return np.vstack([transform, np.eye(len(transform) + 1)[-1]])


def solve_fmllr(statistics: Statistics, start: FloatArray) -> FloatArray:
    """The transform [D, D + 1] that coordinate ascent over the rows reaches from `start`."""
    transform = start.copy()
    quadratic_inverses = np.linalg.inv(statistics.quadratic)
    inverse = np.linalg.inv(start[:, :-1])
    origins = np.einsum("ijk,ik->ij", quadratic_inverses, statistics.linear)
    _update_rows(float(statistics.frames), quadratic_inverses, origins, transform, inverse)
    return transform


@jit
def _update_rows(
    frames: float, quadratic_inverses: FloatArray, origins: FloatArray, transform: FloatArray, inverse: FloatArray
) -> None:
    """Each row in turn takes its optimum, (alpha c + k) G^-1, where c is its row of cofactors and k G^-1 its origin.

    alpha is the positive root of a alpha^2 + b alpha = n. `inverse` is kept equal to the inverse of A.
    """
    size = len(transform)
    for step in range(_SWEEPS * size):
        i = step % size
        cofactors = np.append(inverse[:, i], 0.0)
        direction = quadratic_inverses[i] @ cofactors
        a = cofactors @ direction
        b = cofactors @ origins[i]
        alpha = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        row = alpha * direction + origins[i]

        # The Sherman-Morrison formula, for a change to one row.
        change = (row - transform[i])[:size] @ inverse
        inverse -= np.outer(cofactors[:size] / (1 + change[i]), change)
        transform[i] = row


def transformed(features: FloatArray, transform: FloatArray) -> FloatArray:
    """A x + b for each frame of [T, D], where `transform` is [A b]. Blank frames stay blank."""
    result = features @ transform[:, :-1].T.astype(np.float32) + transform[:, -1].astype(np.float32)
    result[blank(features)] = 0
    return result


@dataclass(frozen=True)
class Adapter:
    """Adapts speakers to `model`. `earlier` has the statistics of any speech that the speaker has said already."""

    model: Gmm
    lexicon: Lexicon
    options: AdaptOptions
    earlier: Statistics | None = None

    def check(self, features: FeatureSet) -> None:
        """Refuse features or a lexicon that do not suit the model or the method."""
        unadapted = replace(self.model.front_end, adapted=False)
        unadapted.require(features.front_end, features.source)
        self.model.trans_model.require(self.lexicon)
        if self.options.method != "fmllr":
            features.front_end.warp(1.0)  # A front end that cannot warp says so.

    def adapt(
        self,
        features: FeatureSet,
        transcripts: Mapping[str, Sequence[str]],
        executor: Executor,
        known: Mapping[str, FloatArray] | None = None,
    ) -> tuple[FeatureSet, FloatArray]:
        """The adapted features, and each speaker's transform, which is estimated unless it is `known`."""
        self.check(features)
        by_speaker = dict(known or {})
        new = {speaker: own for speaker, own in features.speakers.items() if speaker not in by_speaker}
        estimate = partial(self._estimate_speaker, features, self.lexicon.spell_all(transcripts))
        by_speaker.update(zip(new, list(executor.map(call, estimate, list(new.values()), "Adapting"))))
        transforms = np.array([by_speaker[speaker] for speaker in features.speakers])
        return features.adapted(transforms), transforms

    def _estimate_speaker(self, features: FeatureSet, transcripts: dict[str, list[str]], own: list[int]) -> FloatArray:
        names = {u: features.entries[u].name for u in own if features.entries[u].name in transcripts}
        return self.estimate([features.frames(u) for u in names], [transcripts[name] for name in names.values()])

    def estimate(self, utterances: Sequence[FloatArray], transcripts: Sequence[Sequence[str]]) -> FloatArray:
        """One speaker's transform [D, D + 1], from utterances and what was, or probably was, said in them."""
        return self._iterate(utterances, transcripts)[0] if utterances else self._start

    def statistics(self, features: FloatArray, words: Sequence[str]) -> Statistics:
        """What one utterance adds to `earlier`."""
        return self._iterate([features], [self.lexicon.spell(words)])[1]

    def after(self, earlier: Statistics) -> "Adapter":
        """This adapter for a speaker's further speech."""
        adapter = replace(self, earlier=earlier)
        vars(adapter)["_prior"] = self._prior  # It takes longer than an utterance does.
        return adapter

    def _iterate(
        self, utterances: Sequence[FloatArray], transcripts: Sequence[Sequence[str]]
    ) -> tuple[FloatArray, Statistics]:
        """Align and estimate in turn. Returns the last transform, and the utterances' statistics that led to it."""
        graphs = [self._graph(words) for words in transcripts]
        frames = np.vstack(utterances)
        speech = ~blank(frames)
        transform = self._start
        for _ in range(self.options.iterations):
            labels = [self._align(graph, transformed(x, transform)) for graph, x in zip(graphs, utterances)]
            statistics = self._accumulate(frames[speech], np.concatenate(labels)[speech], transform)
            transform = self._solve(statistics.plus(self.earlier) if self.earlier else statistics, transform)
        return transform, statistics

    def _solve(self, statistics: Statistics, start: FloatArray) -> FloatArray:
        options = self.options
        prior = self._prior
        if options.method != "fmllr":
            # A warp has one parameter, so it needs less of the prior.
            smoothed = statistics.plus(prior, options.prior_frames / 10)
            start = max(self._warps, key=smoothed.objective)
            if options.method == "vtln":
                return start
            prior = prior.before(start)
        return solve_fmllr(statistics.plus(prior, options.prior_frames), start)

    @cached_property
    def _start(self) -> FloatArray:
        dimensions = self.model.front_end.dimensions
        identity = np.eye(dimensions, dimensions + 1)
        return self._solve(self.earlier, identity) if self.earlier else identity

    def fit(self, features: FloatArray, words: Sequence[str]) -> float:
        """How well words fit an utterance, as `align_with_fit` measures it."""
        graph = self._graph(self.lexicon.spell(words))
        try:
            return align_with_fit(self.model, graph, features)[1]
        except InputError:
            return NEVER

    @cached_property
    def _warps(self) -> list[FloatArray]:
        """The frequency warps as transforms [D, D + 1]."""
        return [np.pad(self.model.front_end.warp(factor), ((0, 0), (0, 1))) for factor in WARPS]

    @cached_property
    def _prior(self) -> Statistics:
        """The expected statistics of one frame drawn from the model, with silence weighted as real frames are."""
        model = self.model
        silent = model.trans_model.phone_of == SILENCE_ID
        state_weights = (model.trans_model.counts + 1) * np.where(silent, self.options.silence_weight, 1)
        weights = (model.weights * state_weights[:, None]).ravel()
        means = model.means.reshape(len(weights), -1).astype(np.float64)
        variances = model.variances.reshape(len(weights), -1).astype(np.float64)
        return Statistics.of_mixture(weights, means, variances)

    def _graph(self, words: Sequence[str]) -> Graph:
        return transcript_graph(words, self.lexicon, self.model.trans_model, self.options.optional_silence)

    def _align(self, graph: Graph, features: FloatArray) -> IntArray:
        try:
            return self.model.align(graph, features).labels
        except InputError:  # Such an utterance is still transformed; it only adds no statistics.
            return np.full(len(features), UNKNOWN)

    def _accumulate(self, frames: FloatArray, labels: IntArray, transform: FloatArray) -> Statistics:
        """The statistics of `frames` [N, D]. The Gaussians' posteriors are those of the frames after `transform`."""
        model = self.model
        states = model.trans_model.states_of(labels)
        silent = labels // POSITIONS == SILENCE_ID
        weights = np.where(silent, self.options.silence_weight, labels >= 0)
        precisions = np.zeros(frames.shape, np.float32)
        targets = np.zeros(frames.shape, np.float32)
        powers = moments(transformed(frames, transform))
        for state in np.unique(states[states >= 0]):
            rows = np.flatnonzero(states == state)
            posteriors, _ = model.responsibilities(state, powers[rows])
            weighted = posteriors * weights[rows, None]
            precisions[rows] = weighted @ (1 / model.variances[state])
            targets[rows] = weighted @ (model.means[state] / model.variances[state])
        return Statistics.of_frames(frames, precisions, targets, float(weights.sum()))
