"""The base functions that the aligner and the spotter have in common (Keshet, 2007, sections 3.7 and 5.6)."""

from dataclasses import dataclass

import numpy as np

from asrkit.features.frames import blank, runs_of
from asrkit.hmm.model import AcousticModel
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.coupling import normalised

DISTANCES = 4
_CONFIDENCE_FLOOR = -12.0
_PRIOR_SEGMENTS = 3.0


def confidences(model: AcousticModel, scores: FloatArray) -> FloatArray:
    """Log posteriors [T, P, 3] of each phone's positions, tempered so that all kinds of model give alike ranges."""
    log_posteriors = normalised(model.natural_scale * scores)
    return np.maximum(log_posteriors, _CONFIDENCE_FLOOR)[:, model.trans_model.table[:, 0, 0]]


def spectral_change(features: FloatArray, static: int) -> FloatArray:
    """[T, 4]: the distance between the frames 1, 2, 3 and 4 steps to either side of the boundary before frame t.

    Only the first `static` columns are used. Derivatives are equal, not different, on the two sides of a change.
    Blank frames are no part of any distance.
    """
    change = np.zeros((len(features), DISTANCES))
    for run in runs_of(~blank(features)):
        frames = run.stop - run.start
        padded = np.pad(features[run, :static], ((DISTANCES, DISTANCES), (0, 0)), "edge")
        for steps in range(1, DISTANCES + 1):
            before = padded[DISTANCES - steps :][:frames]
            after = padded[DISTANCES + steps - 1 :][:frames]
            change[run, steps - 1] = np.linalg.norm(after - before, axis=1) / np.sqrt(static)
    return change


@dataclass(frozen=True)
class Durations:
    """A normal distribution of each unit's length in frames. A mean of 0 marks a unit, like silence, of any length."""

    means: FloatArray
    deviations: FloatArray

    @classmethod
    def of(cls, units: IntArray, lengths: IntArray, free: BoolArray) -> "Durations":
        """From observed segments. `free` [U] marks the units of any length. Rare units lean on the overall figures."""
        timed = ~free[units]
        units = units[timed]
        lengths = lengths[timed]
        counts = np.bincount(units, minlength=len(free)) + _PRIOR_SEGMENTS
        sums = np.bincount(units, lengths, len(free))
        means = (sums + _PRIOR_SEGMENTS * lengths.mean()) / counts
        squares = np.bincount(units, (lengths - means[units]) ** 2, len(free))
        variances = (squares + _PRIOR_SEGMENTS * lengths.var()) / counts
        return cls(np.where(free, 0.0, means), np.sqrt(np.maximum(variances, 1.0)))

    def log_density(self, units: IntArray, lengths: IntArray) -> FloatArray:
        """Relative to the peak. The arguments broadcast."""
        standardised = (lengths - self.means[units]) / self.deviations[units]
        return -0.5 * standardised**2 * (self.means[units] > 0)

    def rates(self, units: IntArray) -> FloatArray:
        """What turns each unit's length into a speaking rate: 1 over its mean, or 0 for a unit of any length."""
        return (self.means[units] > 0) / np.maximum(self.means[units], 1e-9)

    def rate_change(self, units: IntArray, lengths: IntArray) -> float:
        """The sum of squared changes in speaking rate from each segment to the next."""
        rates = self.rates(units)
        both_timed = rates[1:] * rates[:-1] > 0
        return float((np.diff(lengths * rates) ** 2 * both_timed).sum())

    def save(self, writer: Writer) -> None:
        writer.array("durations", np.stack([self.means, self.deviations]))

    @classmethod
    def load(cls, folder: Folder) -> "Durations":
        means, deviations = folder.array("durations")
        return cls(means, deviations)
