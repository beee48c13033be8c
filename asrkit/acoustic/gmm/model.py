"""Mixtures of diagonal Gaussians: the baseline, the first aligner, and the target of speaker adaptation."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from asrkit.acoustic.base import Model
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.align.alignment import UNKNOWN, Alignment, Graph, align, align_scores
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.model import Block, silence_scores, utterance_blocks
from asrkit.hmm.transition_model import TransitionModel
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.jit import fast_exp, vectorised
from asrkit.runtime.staging import Writer

_UNUSED_LOG_WEIGHT = -1e10


@dataclass(frozen=True)
class Gmm(Model):
    """`weights` is [S, G], with zeros where a state has fewer Gaussians. `means` and `variances` are [S, G, D]."""

    weights: FloatArray
    means: FloatArray
    variances: FloatArray
    refinement: Refinement = field(default_factory=Refinement)

    description = "a GMM"
    natural_scale = 0.12

    @classmethod
    def untrained(cls, trans_model: TransitionModel, front_end: FrontEnd, dimensions: int) -> "Gmm":
        """With one standard Gaussian in each state."""
        shape = (trans_model.size, 1, dimensions)
        return cls(trans_model, front_end, np.ones(shape[:2]), np.zeros(shape), np.ones(shape))

    @cached_property
    def _coefficients(self) -> FloatArray:
        """[2D + 1, G, S]: each weighted log density as a linear function of (x, x^2, 1)."""
        precisions = 1 / self.variances
        constants = -0.5 * (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=2)
        log_weights = np.log(np.maximum(self.weights, 1e-30))
        constants += np.where(self.weights > 0, log_weights, _UNUSED_LOG_WEIGHT)
        coefficients = np.concatenate([self.means * precisions, -0.5 * precisions, constants[..., None]], axis=2)
        return np.ascontiguousarray(coefficients.T, np.float32)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        wide, inner = self.refinement.surround(part, len(features))
        scores = _log_likelihoods(self._coefficients, features[wide])
        if self.refinement.offsets:
            scores += self.refinement.shifts(scores, wide.step, features[wide])
        return scores[inner]

    def save(self, writer: Writer) -> None:
        weights, means, variances = (array.astype(np.float32) for array in (self.weights, self.means, self.variances))
        Model.save(replace(self, weights=weights, means=means, variances=variances), writer)

    def with_refinement(self, layer: Refinement) -> "Gmm":
        return replace(self, refinement=layer)

    def align(self, graph: Graph, features: FloatArray) -> Alignment:
        """As `align.alignment.align`, but only the graph's own states are scored."""
        if self.refinement.offsets or (graph.phones == UNKNOWN).any():  # These need the scores of all the states.
            return align(self, graph, features)
        used, renumbered = np.unique(graph.states, return_inverse=True)
        coefficients = self._coefficients.take(used, axis=2)

        def scores(block: Block) -> FloatArray:
            if block.blank:
                return silence_scores(self, block.frames).take(used, axis=1)
            return _log_likelihoods(coefficients, block.run[block.part])

        narrowed = graph._replace(states=renumbered.reshape(graph.states.shape).astype(np.int32))
        blocks = map(scores, utterance_blocks(features))
        return align_scores(blocks, len(features), narrowed, self.trans_model, self.natural_scale)

    def responsibilities(self, state: int, powers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The posteriors [N, G] of a state's Gaussians for frames' `moments`, and the frames' log likelihoods [N]."""
        log_densities = powers @ np.ascontiguousarray(self._coefficients[:, :, state])
        peaks = log_densities.max(axis=1, keepdims=True)
        densities = np.exp(np.maximum(log_densities - peaks, -60))
        totals = densities.sum(axis=1, keepdims=True)
        log_likelihoods = peaks + np.log(totals)
        return densities / totals, log_likelihoods[:, 0]


def moments(frames: FloatArray) -> FloatArray:
    """(x, x^2, 1) [N, 2D + 1]."""
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), np.float32)])


def _log_likelihoods(coefficients: FloatArray, frames: FloatArray) -> FloatArray:
    """[T, S] for the mixtures' coefficients [2D + 1, G, S]. The sums run along time, whose rows are long."""
    terms, gaussians, states = coefficients.shape
    log_densities = coefficients.reshape(terms, -1).T @ moments(frames).T
    log_densities = log_densities.reshape(gaussians, states * len(frames))
    peaks = log_densities.max(axis=0)
    sums = np.zeros_like(peaks)
    _add_densities(log_densities, peaks, sums)
    return np.ascontiguousarray((peaks + np.log(sums)).reshape(states, len(frames)).T)


@vectorised
def _add_densities(log_densities: FloatArray, peaks: FloatArray, sums: FloatArray) -> None:
    """Add exp(log_densities - peaks) [G, N] over G to `sums` [N]."""
    for g in range(len(log_densities)):
        row = log_densities[g]
        for n in range(len(row)):
            sums[n] += fast_exp(row[n] - peaks[n])
