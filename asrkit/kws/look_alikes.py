"""How much of ordinary speech sounds like a keyword. One made of common, confusable phones needs a higher threshold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrkit.hmm.transition_model import POSITIONS
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer

_UNSEEN_COUNT = 0.1


@dataclass(frozen=True)
class LookAlikes:
    """`pairs` [P, P] is the probability of each two phones in a row.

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
