"""Placing an alignment's boundaries between frames."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asrkit.align.alignment import UNKNOWN, Segments
from asrkit.hmm.transition_model import TransitionModel
from asrkit.runtime.arrays import FloatArray, IntArray

_REACH = 6  # Frames
_CHANGE_FRAMES = 3
_CHANGE_FLOOR_DB = 25
_CHANGE_WEIGHT = 1.5


def boundary_prior(powers: FloatArray) -> FloatArray:
    """[T]: a log weight for a boundary before each frame, which grows with the change there in `powers` [T, bands].

    The change is the distance between the mean log spectra of the few frames on either side, over its own average.
    A floor keeps out the flicker of faint noise.
    """
    floor = powers.mean(axis=0) * 10 ** (-_CHANGE_FLOOR_DB / 10) + 1e-20
    levels = np.pad(np.log(powers + floor), ((_CHANGE_FRAMES, _CHANGE_FRAMES - 1), (0, 0)), "edge")
    step = np.repeat([-1.0, 1.0], _CHANGE_FRAMES)
    change = np.linalg.norm(sliding_window_view(levels, len(step), axis=0) @ step, axis=1)
    return _CHANGE_WEIGHT * change / (change.mean() + 1e-9)


def expected_bounds(
    segments: Segments, scores: FloatArray, prior: FloatArray, trans_model: TransitionModel, scale: float
) -> FloatArray:
    """[N + 1]: each boundary's posterior mean in frames, with its neighbours fixed.

    The evidence is scores [T, S] times `scale`, and a log `prior` [T]. Where the scores change slowly, as an encoder's
    do, the best path's boundary is one draw from a wide peak. The ends, and those of unknown words, stay as they are.
    """
    phones, _, bounds = segments
    before = phones[:-1]
    after = phones[1:]
    candidates = bounds[1:-1, None] + np.arange(-_REACH, _REACH + 1)
    frames = candidates[:, :-1].clip(0, len(scores) - 1)
    gains = _phone_scores(scores, frames, before, trans_model) - _phone_scores(scores, frames, after, trans_model)
    log_weights = scale * np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
    log_weights += prior[candidates.clip(0, len(scores) - 1)]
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


def _phone_scores(scores: FloatArray, frames: IntArray, phones: IntArray, trans_model: TransitionModel) -> FloatArray:
    """[N, F]: the log of the sum over the states of each of `phones` [N], at its `frames` [N, F]."""
    states = trans_model.table[phones, 0, 0]
    return np.logaddexp.reduce(scores[frames[:, :, None], states[:, None, :]], axis=2)
