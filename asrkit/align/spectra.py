"""The coarse spectrum as a second witness in alignment. It is sharp in time, and knows no language."""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray

_FLOOR_DB = 25  # Below each band's mean. It keeps out the flicker of faint noise.
_PRIOR_FRAMES = 5
_WORST = -15.0


def log_spectra(powers: FloatArray) -> FloatArray:
    """[T, bands] from band powers of that shape, whatever the recording's level."""
    floor = powers.mean(axis=0) * 10 ** (-_FLOOR_DB / 10) + 1e-20
    return np.log(powers + floor) - np.log(powers.sum(axis=1).mean() + 1e-20)


def with_slopes(powers: FloatArray) -> FloatArray:
    spectra = log_spectra(powers)
    return np.hstack([spectra, np.gradient(spectra, axis=0)])


class Gaussians(NamedTuple):
    """One for each state, with a shared covariance, so that their log likelihoods are linear in the frames."""

    weights: FloatArray
    biases: FloatArray

    @classmethod
    def fit(cls, frames: FloatArray, states: IntArray, size: int) -> "Gaussians":
        """From frames [N, D] and their states [N], of `size` in all. A rare state's mean stays near that of all."""
        sums = np.tile(_PRIOR_FRAMES * frames.mean(axis=0, dtype=np.float64), (size, 1))
        np.add.at(sums, states, frames)
        means = sums / (_PRIOR_FRAMES + np.bincount(states, minlength=size))[:, None]
        weights = np.linalg.pinv(np.cov(frames - means[states], rowvar=False)) @ means.T
        return cls(weights.astype(np.float32), (-(means.T * weights).sum(axis=0) / 2).astype(np.float32))

    def scores(self, frames: FloatArray) -> FloatArray:
        """[T, S], less each frame's best. A floor keeps an odd frame from overruling the acoustic model."""
        scores = frames @ self.weights + self.biases
        return np.maximum(scores - scores.max(axis=1, keepdims=True), _WORST)
