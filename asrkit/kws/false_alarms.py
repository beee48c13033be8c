"""Thresholds for a rate of false alarms. They rise as a keyword is shorter, or made of common, confusable phones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrkit.hmm.transition_model import POSITIONS
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer

_LENGTH_SPREAD = 0.1  # Keywords count as alike if their lengths differ by about this share.
_BELOW_ANY_HIT = -1e3
_UNSEEN_COUNT = 0.1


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


@dataclass(frozen=True)
class LookAlikes:
    """How much of ordinary speech sounds like a keyword. `pairs` [P, P] is the probability of each two phones in a row.

    confusions[q, p] is the score of phone p, as a likelihood ratio, in the frames where q scores best.
    """

    pairs: FloatArray
    confusions: FloatArray

    @classmethod
    def of(cls, sentences: Sequence[IntArray], confidences: Sequence[FloatArray]) -> "LookAlikes":
        """From the phones of some transcripts, and the labels' confidences [T, 3P] in some speech."""
        phones = confidences[0].shape[1] // POSITIONS
        pairs = np.full((phones, phones), _UNSEEN_COUNT)
        for sentence in sentences:
            np.add.at(pairs, (sentence[:-1], sentence[1:]), 1)

        totals = np.zeros((phones, phones))
        frames = np.zeros(phones)
        for labels in confidences:
            by_phone = labels.reshape(len(labels), phones, POSITIONS).max(axis=2)
            wins = np.eye(phones)[by_phone.argmax(axis=1)]
            totals += wins.T @ (by_phone - by_phone.max(axis=1, keepdims=True))
            frames += wins.sum(axis=0)
        # One average frame stands in for a phone that never wins.
        means = (totals + totals.sum(axis=0) / frames.sum()) / (frames[:, None] + 1)
        return cls(pairs / pairs.sum(), np.exp(means))

    def crowding(self, variants: Sequence[IntArray]) -> float:
        """For a keyword's labels: log sum over phone strings q of P(q) prod_k confusions[q_k, p_k], for each phone."""
        return max(self._of_phones(labels[::POSITIONS] // POSITIONS) for labels in variants)

    def _of_phones(self, phones: IntArray) -> float:
        """The forward algorithm."""
        weights = self.pairs.sum(axis=1)
        bigram = self.pairs / weights[:, None]
        total = 0.0
        for phone in phones:
            weights = weights @ bigram * self.confusions[:, phone]
            total += float(np.log(weights.sum()))
            weights /= weights.sum()
        return total / len(phones)

    def save(self, writer: Writer) -> None:
        writer.array("look-alikes", np.array([self.pairs, self.confusions], np.float32))

    @classmethod
    def load(cls, folder: Folder) -> "LookAlikes | None":
        """Spotters of format 1 have none."""
        return cls(*folder.array("look-alikes")) if folder.has("look-alikes") else None
