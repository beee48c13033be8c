"""Compact storage for features that were interpolated: only the extractor's own frames, in half precision."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import blank, interpolate, never_blank
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray

_LARGEST = float(np.finfo(np.float16).max)


class Grid(NamedTuple):
    """An extractor's own frame k lies at row phase + k * step of its features, which are linear in between."""

    phase: float
    step: float

    def times(self, frames: int) -> FloatArray:
        """The rows, not whole numbers, from which all of so many can be interpolated."""
        if self.step < 2:
            return np.arange(frames, dtype=np.float64)
        inside = np.arange(self.phase % self.step, frames - 1, self.step)
        return np.unique([0, *inside, frames - 1])


@dataclass(frozen=True)
class Thinned:
    """Reads like an array of features [T, D]. Row t lies at `positions[t]` among the `knots` [K, D]."""

    knots: FloatArray
    positions: FloatArray

    @classmethod
    def of(cls, features: FloatArray, grid: Grid) -> "Thinned":
        """The grid runs over the frames that are not blank. Knot 0 is zeros, and stands for all the others."""
        kept = ~blank(features)
        speech = features if kept.all() else features[kept]
        positions = np.zeros(len(features))
        knots = np.zeros((1, features.shape[1]), np.float32)
        if len(speech):
            times = grid.times(len(speech))
            knots = np.vstack([knots, never_blank(_extrapolate(speech, times))])
            positions[kept] = np.interp(np.arange(len(speech)), times, np.arange(1, len(knots)))
        return cls(knots, positions)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.positions), self.knots.shape[1]

    def __getitem__(self, rows: slice | IntArray) -> FloatArray:
        return interpolate(self.knots, self.positions[rows])


@blank.register
def _blank_knots(features: Thinned) -> BoolArray:
    return blank(features.knots)[features.positions.astype(np.int64)]


def halved(knots: FloatArray) -> FloatArray:
    return knots.clip(-_LARGEST, _LARGEST).astype(np.float16)


def _extrapolate(features: FloatArray, times: FloatArray) -> FloatArray:
    """Each knot is a corner, which interpolation would cut. The two rows before it lie on a line that leads to it."""
    before = times.astype(np.int64)
    slopes = features[before] - features[np.maximum(before - 1, 0)]
    return features[before] + (times - before).astype(np.float32)[:, None] * slopes
