"""Measures of each phone from a bundle's own model, and from the front end's frames pooled over the phone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from asrkit.align.alignment import Alignment
from asrkit.hmm.model import AcousticModel
from asrkit.reading.confidence import PhoneScores, gop_scores, of_own_phone, segment_means
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.stored import Stored

_SHRINKAGE = 0.1
_TEMPERATURE = 10.0


@dataclass(frozen=True)
class PooledScorer(Stored):
    """`weights` [D, P] and `biases` [P] are a linear discriminant of phones, as good readers say them."""

    model: AcousticModel
    weights: FloatArray
    biases: FloatArray

    stored_apart = ("model",)
    measures: ClassVar = ("gop", "pooled")

    @classmethod
    def train(cls, model: AcousticModel, pooled: FloatArray, phones: IntArray) -> "PooledScorer":
        """From the mean frames [N, D] of well-read `phones` [N]."""
        one_hot = (phones == np.arange(len(model.trans_model.phones))[:, None]).astype(np.float32)
        means = (one_hot @ pooled + pooled.mean(axis=0)) / (one_hot.sum(axis=1, keepdims=True) + 1)
        residuals = pooled - means[phones]
        within = residuals.T @ residuals / len(pooled)
        weights = np.linalg.solve(within + _SHRINKAGE * np.diag(np.diag(within)), means.T) / _TEMPERATURE
        return cls(model, weights, -np.einsum("pd,dp->p", means, weights) / 2)

    def score(self, features: FloatArray, scores: FloatArray, paths: Sequence[Alignment]) -> PhoneScores:
        """The phones of the first path."""
        segments, gop, likeliest = gop_scores(self.model, scores, paths[0].segments())
        posteriors = scipy.special.log_softmax(segment_means(features, segments) @ self.weights + self.biases, axis=1)
        return PhoneScores(segments, np.column_stack([gop, of_own_phone(posteriors, segments)]), likeliest)
