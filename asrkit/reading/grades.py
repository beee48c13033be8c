"""Scores for a whole reading, by kernel ridge regression on people's ratings of sentences."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from asrkit.reading.confidence import Hearing
from asrkit.reading.verdicts import GRADES
from asrkit.runtime.arrays import FloatArray, sample
from asrkit.runtime.stored import Stored
from asrkit.svm.detector import moments_of, standardised
from asrkit.svm.kernels import Basis, Kernel

_MOST_SENTENCES = 4000
_RELATIVE_GAMMA = 0.1
_FRAMES_WEIGHT = 0.2
_RIDGE = 1.5
_SENTENCE_END = re.compile(r"[.!?;:]\W*$")
_LONGEST_SENTENCE = 12  # Words


def sentence_vector(hearing: Hearing, log_odds: FloatArray, part: range) -> FloatArray:
    """What the regression sees of some attempts: a few measures, and then the mean of their frames."""
    attempts = hearing.attempts[part.start : part.stop]
    starts, stops = np.array([(attempt.frames.start, attempt.frames.stop) for attempt in attempts]).T
    segments, measures, _ = hearing.phones
    own = (segments.words >= part.start) & (segments.words < part.stop)
    pauses = np.log1p(np.append(starts[1:] - stops[:-1], 0) / 10)
    odds = log_odds[part.start : part.stop]
    mean_frame = hearing.pooled[part.start : part.stop].sum(axis=0) / (stops - starts).sum()
    timing = [np.log((stops[-1] - starts[0]) / own.sum()), pauses.mean(), pauses.max(), np.log(len(part))]
    errors = [odds.mean(), odds.max(), scipy.special.expit(odds).mean()]
    return np.hstack([errors, measures[own, :2].mean(axis=0), timing, mean_frame])


@dataclass(frozen=True)
class Grader(Stored):
    """A Gaussian kernel on a sentence's measures, plus a linear one on its mean frame.

    `weights` has a row for each function of the `basis`, for each dimension of a frame, and for the constant.
    `limits` [2, 4] has the lowest and the highest ratings that it met.
    """

    centre: FloatArray
    spread: FloatArray
    basis: Basis
    weights: FloatArray
    limits: FloatArray

    @classmethod
    def train(cls, x: FloatArray, ratings: FloatArray, dimensions: int) -> "Grader":
        """From sentences' vectors [N, M + dimensions] and their ratings [N, 4]."""
        kept = sample(len(x), _MOST_SENTENCES, np.random.default_rng(0))
        centre, spread = moments_of(x)
        measures, frames = np.hsplit(standardised(x[kept], centre, spread).astype(np.float32), [-dimensions])
        basis = Basis(Kernel("rbf", _RELATIVE_GAMMA / measures.shape[1]), measures)
        scaled = frames.T * _FRAMES_WEIGHT / dimensions
        mean = ratings.mean(axis=0)
        duals = np.linalg.solve(
            basis.values(measures) + frames @ scaled + _RIDGE * np.eye(len(kept)), ratings[kept] - mean
        )
        limits = np.array([ratings.min(axis=0), ratings.max(axis=0)])
        return cls(centre, spread, basis, np.vstack([duals, scaled @ duals, mean]), limits)

    def predict(self, x: FloatArray) -> FloatArray:
        """Ratings [N, 4], from sentences' vectors."""
        standard = standardised(x, self.centre, self.spread).astype(np.float32)
        measures, frames = np.hsplit(standard, [self.basis.centroids.shape[1]])
        inputs = np.column_stack([self.basis.values(measures), frames, np.ones(len(x))])
        return np.clip(inputs @ self.weights, *self.limits)

    def grade(self, hearing: Hearing, log_odds: FloatArray, written: Sequence[str]) -> dict[str, float]:
        """The mean over a passage's sentences, by their words. Words that were not read lower completeness."""
        sentences = _sentences(hearing, written)
        ratings = self.predict(np.array([sentence_vector(hearing, log_odds, part) for part in sentences]))
        grades = dict(zip(GRADES, np.average(ratings, axis=0, weights=list(map(len, sentences))).tolist()))
        grades["completeness"] *= len({attempt.word for attempt in hearing.attempts}) / len(written)
        return {name: round(grade, 2) for name, grade in grades.items()}


def _sentences(hearing: Hearing, written: Sequence[str]) -> list[range]:
    """Runs of attempts, as long as the sentences that were rated. One that is longer is cut at its longest pause."""
    attempts = hearing.attempts
    pauses = [after.frames.start - before.frames.stop for before, after in pairwise(attempts)]

    def cut(part: range) -> list[range]:
        if len(part) <= _LONGEST_SENTENCE:
            return [part]
        middle = 1 + max(part[2:-3], key=pauses.__getitem__)
        return cut(range(part.start, middle)) + cut(range(middle, part.stop))

    ends = [number + 1 for number, attempt in enumerate(attempts) if _SENTENCE_END.search(written[attempt.word])]
    bounds = sorted({0, *ends, len(attempts)})
    return [piece for start, stop in pairwise(bounds) for piece in cut(range(start, stop))]
