"""Placing an alignment's boundaries between frames, where their posterior has its median."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asrkit.align.alignment import UNKNOWN, Segments
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.jit import jit
from asrkit.text.characters import VOWELS

_FLOOR_DB = 25  # Below each band's mean. It keeps out the flicker of faint noise.
_REACH = 12  # Frames
_CHANGE_FRAMES = 3
_CHANGE_WEIGHT = 1.1
_SILENCE_BONUS = 0.15  # For each frame. Models hear the fading of a word for longer than phoneticians mark it.
_ONSET_BONUS = 0.25  # They also give the glottal onset of a word's first vowel to the word before.
_DURATION_WEIGHT = 2.0
_LEAST = -100.0  # A log weight. It leaves the chain a path, however sure each boundary is of its place.


def vowels_of(phones: Sequence[str]) -> IntArray:
    """Their ids, in ARPAbet or the IPA."""
    return np.flatnonzero([name[0] in "AEIOU" + VOWELS for name in phones])


def log_spectra(powers: FloatArray) -> FloatArray:
    """[T, bands] from band powers of that shape, whatever the recording's level. They are sharp in time."""
    floor = powers.mean(axis=0) * 10 ** (-_FLOOR_DB / 10) + 1e-20
    return np.log(powers + floor) - np.log(powers.sum(axis=1).mean() + 1e-20)


def median_bounds(
    segments: Segments, scores: FloatArray, powers: FloatArray, trans_model: TransitionModel, scale: float
) -> FloatArray:
    """[N + 1]: the boundaries in frames, given scores [T, S] that count `scale` times, and band `powers` [T, bands].

    Where the scores change slowly, as an encoder's do, the best path's boundary is one draw from a wide peak. So the
    spectrum and the phones' durations count too. The ends, and those of unknown words, stay as they are.
    """
    phones, words, bounds = segments
    if len(phones) < 2:
        return bounds
    candidates = bounds[1:-1, None] + np.arange(-_REACH, _REACH + 1)
    frames = candidates[:, :-1].clip(0, len(scores) - 1)
    spectra = log_spectra(powers)
    states = trans_model.table[phones, 0, 0][:, None, :]
    before, after = (np.logaddexp.reduce(scores[frames[:, :, None], own], axis=2) for own in (states[:-1], states[1:]))
    gains = scale * (before - after) + _likeness(spectra, frames, bounds)
    gains -= _SILENCE_BONUS * np.diff((phones == SILENCE_ID).astype(int))[:, None]
    is_vowel = np.isin(phones, vowels_of(trans_model.phones))
    gains -= _ONSET_BONUS * (is_vowel[1:] & (np.diff(words) != 0) & (words[:-1] >= 0))[:, None]
    log_weights = np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
    log_weights += _CHANGE_WEIGHT * _change(spectra)[candidates.clip(0, len(scores) - 1)]
    is_fixed = (phones[:-1] == UNKNOWN) | (phones[1:] == UNKNOWN)
    has_moved = candidates != bounds[1:-1, None]
    log_weights[(candidates < 1) | (candidates >= len(scores)) | (is_fixed[:, None] & has_moved)] = -np.inf

    is_speech = phones > SILENCE_ID
    usual = np.log((1 / (1 - trans_model.stay)).sum(axis=1))[phones]
    pace = (np.log(np.diff(bounds)) - usual) @ is_speech / max(is_speech.sum(), 1)
    weights = np.exp(np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), _LEAST), dtype=np.float64)
    weights *= np.isfinite(log_weights)
    posteriors = _posteriors(weights, np.diff(bounds), usual + pace, _DURATION_WEIGHT * is_speech)
    # A candidate stands for the half frame on each side of it, and this is its part below the median.
    below = (0.5 - posteriors.cumsum(axis=1) + posteriors) / (posteriors + 1e-12)
    medians = candidates[:, 0] - 0.5 + below.clip(0, 1).sum(axis=1)
    return np.concatenate([bounds[:1], medians, bounds[-1:]]).round(1)


def _change(spectra: FloatArray) -> FloatArray:
    """[T]: the distance between the mean spectra of the few frames on each side of a boundary, over its average."""
    padded = np.pad(spectra, ((_CHANGE_FRAMES, _CHANGE_FRAMES - 1), (0, 0)), "edge")
    step = np.repeat([-1.0, 1.0], _CHANGE_FRAMES)
    change = np.linalg.norm(sliding_window_view(padded, len(step), axis=0) @ step, axis=1)
    return change / (change.mean() + 1e-9)


def _likeness(spectra: FloatArray, frames: IntArray, bounds: IntArray) -> FloatArray:
    """[N, F]: from 1/2 for a frame that is like the middle of the phone before a boundary, to -1/2 for that after."""
    margins = np.diff(bounds) // 4
    totals = np.pad(spectra.cumsum(axis=0, dtype=np.float64), ((1, 0), (0, 0)))
    middles = (totals[bounds[1:] - margins] - totals[bounds[:-1] + margins]) / (np.diff(bounds) - 2 * margins)[:, None]
    differences = middles[:-1] - middles[1:]
    halfway = (middles[:-1] + middles[1:]) / 2
    along = np.einsum("nfb,nb->nf", spectra[frames] - halfway[:, None], differences)
    return (along / (1 + (differences**2).sum(axis=1, keepdims=True))).clip(-0.5, 0.5)


@jit
def _posteriors(weights: FloatArray, lengths: IntArray, log_means: FloatArray, precisions: FloatArray) -> FloatArray:
    """Forward-backward over a chain of boundaries, each with `weights` [N, C] for its candidates.

    The N + 1 phones have `lengths` between the middle candidates, and a log-normal prior on them.
    """
    count, width = weights.shape
    priors = np.zeros((count, 2 * width))  # For the phone before a boundary, by the frames that it gains plus `width`
    for n in range(count):
        for k in range(max(width + 1 - lengths[n], 0), 2 * width):
            priors[n, k] = np.exp(-precisions[n] * (np.log(lengths[n] + k - width) - log_means[n]) ** 2) + 1e-30
    forward = weights.copy()
    backward = np.ones_like(weights)
    for n in range(1, count):
        m = count - n
        for c in range(width):
            forward[n, c] *= (forward[n - 1] * priors[n, c + width : c : -1]).sum()
            backward[m - 1, c] = (backward[m] * weights[m] * priors[m, width - c : 2 * width - c]).sum()
        forward[n] /= forward[n].sum()
        backward[m - 1] /= backward[m - 1].sum()
    posteriors = forward * backward
    return posteriors / posteriors.sum(axis=1).reshape(-1, 1)
