"""Thresholds for a rate of false alarms. Short keywords have more look-alikes, so each length has its own."""

from dataclasses import dataclass

import numpy as np

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer

_LENGTH_SPREAD = 0.1  # Keywords count as alike if their lengths differ by about this share.
_BELOW_ANY_HIT = -1e3


@dataclass(frozen=True)
class FalseHits:
    """A sample of false hits, in descending order of their `scores` [N]. Each stands for `counts` [N] of them.

    `lengths` [N] has the phones in each one's keyword, and hours[n] the speech searched for all keywords of n phones.
    Each score is less its keyword's crowding with look-alikes, times `crowding_weight`.
    """

    scores: FloatArray
    counts: FloatArray
    lengths: FloatArray
    hours: FloatArray
    crowding_weight: float = 0.0

    def threshold(self, per_hour: float, length: int, crowding: float = 0.0) -> float:
        """The threshold that gave this many false hits per keyword and hour, for keywords of about this length."""
        searched = np.flatnonzero(self.hours)
        distances = (np.log(searched / length) / _LENGTH_SPREAD) ** 2
        likeness = np.zeros(len(self.hours))
        likeness[searched] = np.exp((distances.min() - distances) / 2)
        hits = np.cumsum(likeness[self.lengths.astype(int)] * self.counts)
        # A few hits of quite other lengths must not set the threshold for a rate of 0.
        allowed = max(per_hour * float(likeness @ self.hours), 0.1)
        first_refused = np.searchsorted(hits, allowed, side="right")
        if first_refused == len(hits):
            return _BELOW_ANY_HIT
        return float(self.scores[first_refused]) + self.crowding_weight * crowding + 1e-6

    def save(self, writer: Writer, method: str) -> None:
        writer.array(f"false-{method}", np.array([self.scores, self.counts, self.lengths], np.float32))
        writer.array("hours", self.hours)
        writer.meta[f"crowding-{method}"] = self.crowding_weight

    @classmethod
    def load(cls, folder: Folder, method: str) -> "FalseHits":
        scores, counts, lengths = folder.array(f"false-{method}")
        return cls(scores, counts, lengths, folder.array("hours"), folder.meta[f"crowding-{method}"])
