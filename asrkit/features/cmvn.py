"""Cepstral mean and variance normalisation (CMVN), over a speaker or an utterance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import blank, never_blank, runs_of
from asrkit.runtime.arrays import FloatArray, grouped

_VARIANCE_FLOOR = 1e-4
_ENOUGH_FRAMES = 1500
_PRIOR_FRAMES = 150


@dataclass(frozen=True)
class CmvnStats:
    """A speaker's mean and variance [D], and how far the energy of an utterance's loudest frame lies above the mean."""

    frames: int
    mean: FloatArray
    variance: FloatArray
    headroom: float

    @classmethod
    def of(cls, frames: FloatArray) -> "CmvnStats":
        """Of one stretch of speech [T, D], with T above 0."""
        mean = frames.mean(axis=0, dtype=np.float64)
        squares = np.einsum("td,td->d", frames, frames, dtype=np.float64)
        variance = np.maximum(squares / len(frames) - mean**2, _VARIANCE_FLOOR)
        return cls(len(frames), mean, variance, float(frames[:, 0].max() - mean[0]))

    @classmethod
    def pooled(cls, utterances: Sequence["CmvnStats"]) -> "CmvnStats":
        """Of all the frames of several stretches of speech."""
        counts = [one.frames for one in utterances]
        mean = np.average([one.mean for one in utterances], axis=0, weights=counts)
        spreads = [one.variance + (one.mean - mean) ** 2 for one in utterances]
        variance = np.average(spreads, axis=0, weights=counts)
        peak = np.mean([one.mean[0] + one.headroom for one in utterances])
        return cls(sum(counts), mean, variance, float(peak - mean[0]))

    @classmethod
    def unit(cls, dimensions: int) -> "CmvnStats":
        """The statistics under which normalising changes nothing."""
        return cls(1, np.zeros(dimensions), np.ones(dimensions), 0.0)

    @classmethod
    def typical(cls, speakers: Sequence["CmvnStats"]) -> "CmvnStats":
        """The average speaker."""
        return cls(
            frames=int(np.mean([speaker.frames for speaker in speakers])),
            mean=np.mean([speaker.mean for speaker in speakers], axis=0),
            variance=np.mean([speaker.variance for speaker in speakers], axis=0),
            headroom=float(np.mean([speaker.headroom for speaker in speakers])),
        )

    def backed_off(self, prior: "CmvnStats", has_energy: bool = True) -> "CmvnStats":
        """Lean on the typical training speaker when there is much less speech than in training.

        A word or two says more about those words than about the voice. Where column 0 is log energy, the recording
        level is still taken from the audio, through its loudest frame.
        """
        enough = min(_ENOUGH_FRAMES, prior.frames / 2)
        prior_frames = _PRIOR_FRAMES * max(0.0, 1 - self.frames / enough)
        share = prior_frames / (prior_frames + self.frames)
        prior_mean = prior.mean.copy()
        if has_energy:
            prior_mean[0] = self.mean[0] + self.headroom - prior.headroom
        mean = (1 - share) * self.mean + share * prior_mean
        variance = (1 - share) * self.variance + share * prior.variance
        return CmvnStats(self.frames, mean, variance, self.headroom)

    def normalise(self, features: FloatArray) -> None:
        """In place. Blank frames stay blank."""
        mean = self.mean.astype(np.float32)
        deviation = np.sqrt(self.variance).astype(np.float32)
        for run in runs_of(~blank(features)):
            features[run] -= mean
            features[run] /= deviation
            never_blank(features[run])

    @property
    def transform(self) -> FloatArray:
        """What `normalise` does, as an affine map [D, D + 1]."""
        scales = 1 / np.sqrt(self.variance)
        return np.column_stack([np.diag(scales), -self.mean * scales])


class UtteranceStats(NamedTuple):
    """What CMVN needs of an utterance. It has no `stats` if every frame is blank."""

    name: str
    speaker: str
    has_speech: bool
    stats: CmvnStats | None


def pool_stats(utterances: Sequence[UtteranceStats], cmvn: str, dimensions: int) -> tuple[list[CmvnStats], CmvnStats]:
    """The statistics that normalise each utterance, and the typical speaker's.

    Utterances without speech count only for a speaker who has no others.
    """
    unit = CmvnStats.unit(dimensions)
    owners = [one.speaker if cmvn == "speaker" else one.name for one in utterances]
    speaking = {owner for owner, one in zip(owners, utterances) if one.has_speech}
    counted = [(owner, one) for owner, one in zip(owners, utterances) if one.has_speech or owner not in speaking]
    parts = grouped((owner, one.stats) for owner, one in counted if one.stats)
    if cmvn == "none" or not parts:
        return [unit] * len(utterances), unit
    pooled = {owner: CmvnStats.pooled(own) for owner, own in parts.items()}
    return [pooled.get(owner, unit) for owner in owners], CmvnStats.typical(list(pooled.values()))
