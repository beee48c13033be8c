"""Placing an alignment's boundaries between frames."""

import numpy as np

from asrkit.hmm.inventory import Inventory
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.search.alignment import UNKNOWN, Segments

_REACH = 6  # Frames


def expected_bounds(segments: Segments, scores: FloatArray, inventory: Inventory, scale: float) -> FloatArray:
    """[N + 1]: each boundary's posterior mean in frames, with its neighbours fixed, under scores [T, S] times `scale`.

    Where the scores change slowly, as an encoder's do, the best path's boundary is one draw from a wide peak.
    The ends, and the boundaries of unknown words, stay where they are.
    """
    phones, _, bounds = segments
    before = phones[:-1]
    after = phones[1:]
    candidates = bounds[1:-1, None] + np.arange(-_REACH, _REACH + 1)
    frames = candidates[:, :-1].clip(0, len(scores) - 1)
    gains = _phone_scores(scores, frames, before, inventory) - _phone_scores(scores, frames, after, inventory)
    log_weights = scale * np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
    log_weights[(candidates <= bounds[:-2, None]) | (candidates >= bounds[2:, None])] = -np.inf
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    means = (weights * candidates).sum(axis=1) / weights.sum(axis=1)

    moved = bounds.astype(np.float64)
    moved[1:-1] = np.where((before == UNKNOWN) | (after == UNKNOWN), bounds[1:-1], means)
    # Two boundaries can each move past the other's new place. The phone between them then keeps its old ones.
    while len(squeezed := np.flatnonzero(np.diff(moved) < 0.99)):
        moved[squeezed] = bounds[squeezed]
        moved[squeezed + 1] = bounds[squeezed + 1]
    return moved.round(1)


def _phone_scores(scores: FloatArray, frames: IntArray, phones: IntArray, inventory: Inventory) -> FloatArray:
    """[N, F]: the log of the sum over the states of each of `phones` [N], at its `frames` [N, F]."""
    states = inventory.table[phones, 0, 0]
    return np.logaddexp.reduce(scores[frames[:, :, None], states[:, None, :]], axis=2)
