"""Segmental SVMs (Ganapathiraju et al., 2000): one fixed-length vector, and one posterior, for a whole phone."""

from dataclasses import dataclass

import numpy as np

from asrkit.features.frames import blank
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.model import speech_before
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.stored import Stored
from asrkit.svm.coupling import normalised
from asrkit.svm.machines import Machines

_UNTRAINED_LOG_POSTERIOR = -10.0
_SEGMENTS_PER_BLOCK = 512


def composite_vectors(features: FloatArray, starts: IntArray, stops: IntArray, ratio: tuple[int, ...]) -> FloatArray:
    """Each segment's regional means, and its log length [N, len(ratio) * D + 1]. Regions may share a frame."""
    dimensions = features.shape[1]
    sums = np.vstack([np.zeros(dimensions), features.cumsum(axis=0, dtype=np.float64)])
    lengths = stops - starts
    fractions = np.cumsum([0, *ratio]) / sum(ratio)
    edges = starts[:, None] + np.outer(lengths, fractions)
    # An edge may fall inside a frame, so the sum up to it takes a part of that frame.
    edge_frames = np.minimum(edges.astype(int), len(features) - 1)
    integrals = sums[edge_frames] + (edges - edge_frames)[..., None] * features[edge_frames]
    means = np.diff(integrals, axis=1) / np.diff(edges, axis=1)[..., None]
    means = means.reshape(len(starts), len(ratio) * dimensions)
    return np.column_stack([means, np.log(lengths)]).astype(np.float32)


def heard_vectors(
    features: FloatArray, starts: IntArray, stops: IntArray, ratio: tuple[int, ...]
) -> tuple[BoolArray, FloatArray]:
    """Which segments [N] have frames that are not blank, and the composite vectors of those frames."""
    starts, stops = speech_before(features).take([starts, stops], mode="clip")
    heard = stops > starts
    return heard, composite_vectors(features[~blank(features)], starts[heard], stops[heard], ratio)


@dataclass(frozen=True)
class SegmentalSvm(Stored):
    """One-versus-rest machines over composite vectors. `limits` [2, D] has the values that are scaled to -1 and 1."""

    phones: tuple[str, ...]
    front_end: FrontEnd
    ratio: tuple[int, ...]
    limits: FloatArray
    machines: Machines
    trained_on: IntArray

    def log_posteriors(self, features: FloatArray, starts: IntArray, stops: IntArray) -> FloatArray:
        """[N, phones] for the given segments of an utterance, as if all phones were equally common.

        A segment that has only blank frames is silence.
        """
        heard, vectors = heard_vectors(features, starts, stops, self.ratio)
        rows = np.flatnonzero(heard)
        x = scaled(vectors, self.limits)
        trained, _ = self.machines.pairs
        log_priors = np.log(self.trained_on[trained])
        log_posteriors = np.full((len(starts), len(self.phones)), _UNTRAINED_LOG_POSTERIOR, np.float32)
        log_posteriors[~heard, SILENCE_ID] = 0
        for part in blocks(len(x), _SEGMENTS_PER_BLOCK):
            log_sigmoids = -np.logaddexp(0, -self.machines.logits(x[part]).T)
            log_posteriors[np.ix_(rows[part], trained)] = normalised(log_sigmoids - log_priors)
        return log_posteriors


def scaled(x: FloatArray, limits: FloatArray) -> FloatArray:
    low, high = limits
    return np.clip(2 * (x - low) / np.maximum(high - low, 1e-6) - 1, -1, 1)
