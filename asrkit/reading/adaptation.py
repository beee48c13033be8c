"""Adapting a bundle's model to the readers that it will judge, by a softmax regression on their well-read frames."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from asrkit.acoustic.base import Model
from asrkit.hmm.model import AcousticModel
from asrkit.runtime.arrays import FloatArray, IntArray

_OWN_WEIGHT = 0.6
_BASE_WEIGHT = 0.35
_SHRINKAGE = 0.05  # Of the covariance that whitens the frames
_STEP_SIZES = (1.0, 0.4, 0.1)  # One for each epoch
_STEPS = 600  # In an epoch
_BATCH = 300
_DECAY = 0.002


@dataclass(frozen=True)
class AdaptedModel(Model):
    """The scores of a `base` model without contexts, interpolated with those of `weights` [D, S] and `biases` [S]."""

    base: AcousticModel
    weights: FloatArray
    biases: FloatArray

    stored_apart = (*Model.stored_apart, "base")
    description = "an adapted model"
    natural_scale = 0.4

    @classmethod
    def train(cls, base: AcousticModel, frames: FloatArray, states: IntArray) -> Self:
        """By stochastic gradient descent on whitened frames [N, D]. The priors of the `states` [N] are left out."""
        rng = np.random.default_rng(0)
        some = frames[rng.integers(len(frames), size=50 * _BATCH)].astype(np.float32)
        mean = some.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(some.T))
        whitening = (axes / np.sqrt(variances + _SHRINKAGE * variances.mean())).astype(np.float32)
        log_priors = np.log(np.bincount(states, minlength=base.trans_model.size) + 1, dtype=np.float32)
        weights = np.zeros((len(mean), len(log_priors)), np.float32)
        biases = np.zeros_like(log_priors)
        for step_size in np.repeat(_STEP_SIZES, _STEPS).tolist():
            rows = rng.integers(len(frames), size=_BATCH)
            x = (frames[rows] - mean) @ whitening
            errors = scipy.special.softmax(x @ weights + biases + log_priors, axis=1)
            errors[np.arange(_BATCH), states[rows]] -= 1
            weights -= step_size * (x.T @ errors / _BATCH + _DECAY * weights)
            biases -= step_size * errors.mean(axis=0)
        return cls(base.trans_model, base.front_end, base, whitening @ weights, biases - mean @ whitening @ weights)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        base = self.base.scores(features, part) * self.base.natural_scale / self.natural_scale
        return _BASE_WEIGHT * base + _OWN_WEIGHT * (features[part] @ self.weights + self.biases)
