"""Cepstral mean and variance normalisation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrkit.runtime.arrays import FloatArray

_VARIANCE_FLOOR = 1e-4
_ENOUGH_FRAMES = 1500
_PRIOR_FRAMES = 150


@dataclass(frozen=True)
class Moments:
    """A speaker's mean and variance [D], and how far the energy of an utterance's loudest frame lies above the mean."""

    frames: int
    mean: FloatArray
    variance: FloatArray
    headroom: float

    @classmethod
    def of(cls, utterances: Sequence[FloatArray]) -> "Moments":
        frames = sum(len(x) for x in utterances)
        mean = np.sum([x.sum(axis=0, dtype=np.float64) for x in utterances], axis=0) / frames
        squares = np.sum([np.einsum("td,td->d", x, x, dtype=np.float64) for x in utterances], axis=0) / frames
        peak = np.mean([x[:, 0].max() for x in utterances], dtype=np.float64)
        return cls(frames, mean, np.maximum(squares - mean**2, _VARIANCE_FLOOR), float(peak - mean[0]))

    @classmethod
    def typical(cls, speakers: Sequence["Moments"]) -> "Moments":
        """The average speaker."""
        frames, mean, variance, headroom = (
            np.mean([getattr(one, name) for one in speakers], axis=0)
            for name in ("frames", "mean", "variance", "headroom")
        )
        return cls(int(frames), mean, variance, float(headroom))

    def backed_off(self, prior: "Moments") -> "Moments":
        """Lean on the typical training speaker when there is much less speech than in training.

        A word or two says more about those words than about the voice. The recording level is still taken from the
        audio, through its loudest frame.
        """
        weight = _PRIOR_FRAMES * max(0.0, 1 - self.frames / min(_ENOUGH_FRAMES, prior.frames / 2))
        share = weight / (weight + self.frames)
        centre = np.concatenate([[self.mean[0] + self.headroom - prior.headroom], prior.mean[1:]])
        mean = (1 - share) * self.mean + share * centre
        return Moments(self.frames, mean, (1 - share) * self.variance + share * prior.variance, self.headroom)

    def normalise(self, features: FloatArray) -> FloatArray:
        return (features - self.mean.astype(np.float32)) / np.sqrt(self.variance).astype(np.float32)
