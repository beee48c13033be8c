"""The base functions that the aligner and the spotter have in common (Keshet, 2007, sections 3.7 and 5.6)."""

from dataclasses import dataclass

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray

DISTANCES = 4
_PRIOR_SEGMENTS = 3.0


def spectral_change(features: FloatArray) -> FloatArray:
    """[T, 4]: the distance between the frames 1, 2, 3 and 4 steps to either side of the boundary before frame t.

    Only the static third of the features is used. Derivatives are equal, not different, on the two sides of a change.
    """
    static = features[:, : max(1, features.shape[1] // 3)]
    padded, frames = np.pad(static, ((DISTANCES, DISTANCES), (0, 0)), "edge"), len(static)
    steps = [padded[DISTANCES + j - 1 :][:frames] - padded[DISTANCES - j :][:frames] for j in range(1, DISTANCES + 1)]
    return np.linalg.norm(steps, axis=2).T / np.sqrt(static.shape[1])


@dataclass(frozen=True)
class Durations:
    """A normal distribution of each unit's length in frames. A mean of 0 marks a unit, like silence, of any length."""

    means: FloatArray
    deviations: FloatArray

    @classmethod
    def of(cls, units: IntArray, lengths: IntArray, free: np.ndarray) -> "Durations":
        """From observed segments. `free` [U] marks the units of any length. Rare units lean on the overall figures."""
        lengths, units = lengths[~free[units]], units[~free[units]]
        counts = np.bincount(units, minlength=len(free)) + _PRIOR_SEGMENTS
        means = (np.bincount(units, lengths, len(free)) + _PRIOR_SEGMENTS * lengths.mean()) / counts
        variances = (
            np.bincount(units, (lengths - means[units]) ** 2, len(free)) + _PRIOR_SEGMENTS * lengths.var()
        ) / counts
        return cls(np.where(free, 0.0, means), np.sqrt(np.maximum(variances, 1.0)))

    def log_density(self, units: IntArray, lengths: IntArray) -> FloatArray:
        """Relative to the peak. The arguments broadcast."""
        return -0.5 * ((lengths - self.means[units]) / self.deviations[units]) ** 2 * (self.means[units] > 0)

    def rates(self, units: IntArray) -> FloatArray:
        return (self.means[units] > 0) / np.maximum(self.means[units], 1e-9)

    def rate_change(self, units: IntArray, lengths: IntArray) -> float:
        """The sum of squared changes in speaking rate from each segment to the next."""
        rates = self.rates(units)
        return float((np.diff(lengths * rates) ** 2 * (rates[1:] * rates[:-1] > 0)).sum())
