"""Thresholds for a rate of false alarms. They rise as a keyword is shorter, or made of common, confusable phones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrkit.hmm.transition_model import POSITIONS
from asrkit.kws.spotter import METHODS, Scoring, Spotter, phone_count
from asrkit.large_margin.base_functions import Durations
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer

_LENGTH_SPREAD = 0.1  # Keywords count as alike if their lengths differ by about this share.
_BELOW_ANY_HIT = -1e3
_UNSEEN_COUNT = 0.1
# Crowding is estimated for the average keyword, and a short one may be part of a common word or phrase. So by its
# number of phones, a keyword is taken to be this much more crowded. Chosen on 174 keywords in 2.2 h of train-clean-5.
_CROWDING_MARGINS = {1: 1.0, 2: 1.0, 3: 0.6, 4: 0.6, 5: 0.3}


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
        starts = self.pairs.sum(axis=1)
        means = []
        for labels in variants:
            forward = starts
            shares = []
            for phone in labels[::POSITIONS] // POSITIONS:
                forward = forward / forward.sum() / starts @ self.pairs * self.confusions[:, phone]
                shares.append(forward.sum())
            means.append(float(np.log(shares).mean()))
        return max(means)


@dataclass(frozen=True)
class TrainedSpotter:
    """`false_hits` has those of each method, and `method` is the one that missed less. All assume the `scoring`."""

    spotter: Spotter
    keywords: list[str]
    false_hits: dict[str, FalseHits]
    method: str
    scoring: Scoring
    look_alikes: LookAlikes | None

    def threshold(self, method: str, variants: Sequence[IntArray], per_hour: float, at_most: bool = True) -> float:
        """For a keyword with these labels, the threshold that gives so many false hits in an hour of speech.

        Unless that is `at_most`, it is the mean over keywords like this one.
        """
        length = phone_count(variants)
        crowding = self.look_alikes.crowding(variants) if self.look_alikes else 0.0
        if at_most:
            crowding += _CROWDING_MARGINS.get(length, 0.0)
        return self.false_hits[method].threshold(per_hour, length, crowding)

    def save(self, writer: Writer) -> None:
        writer.meta.update(weights=self.spotter.weights.tolist(), keywords=self.keywords)
        writer.meta.update(method=self.method, scoring=self.scoring._asdict(), call_bonus=self.spotter.call_bonus)
        self.spotter.durations.save(writer)
        writer.array("hours", self.false_hits[self.method].hours)
        for method, hits in self.false_hits.items():
            writer.array(f"false-{method}", np.array([hits.scores, hits.counts, hits.lengths], np.float32))
            writer.meta[f"crowding-{method}"] = hits.crowding_weight
        if self.look_alikes:
            writer.array("look-alikes", np.array([self.look_alikes.pairs, self.look_alikes.confusions], np.float32))

    @classmethod
    def load(cls, folder: Folder) -> "TrainedSpotter":
        """Spotters of format 1 have no look-alikes."""
        meta = folder.meta
        spotter = Spotter(np.array(meta["weights"]), Durations.load(folder), meta["call_bonus"])
        false_hits = {}
        for method in METHODS:
            scores, counts, lengths = folder.array(f"false-{method}")
            false_hits[method] = FalseHits(scores, counts, lengths, folder.array("hours"), meta[f"crowding-{method}"])
        look_alikes = LookAlikes(*folder.array("look-alikes")) if folder.has("look-alikes") else None
        return cls(spotter, meta["keywords"], false_hits, meta["method"], Scoring(**meta["scoring"]), look_alikes)
