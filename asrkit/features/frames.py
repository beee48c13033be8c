"""The frame rate that every extractor shares. Frame t stands for the time from t / 100 to (t + 1) / 100 s."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.errors import UsageError

FRAMES_PER_SECOND = 100
_NUDGE = 1e-6  # Not zero in half precision either


class Frames(Protocol):
    """Features [T, D] that are read by a slice or an array of rows. A whole set's may not be held as an array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> FloatArray: ...


@dataclass(frozen=True)
class Rows:
    """Reads like an array of features [T, D], whose row t lies at `positions[t]` among the rows of `source`.

    Floats interpolate between rows. An encoder's own frames are held in this way, as they are under half as many.
    """

    source: Frames
    positions: Array

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.positions), self.source.shape[1]

    @property
    def interpolates(self) -> bool:
        return self.positions.dtype.kind == "f"

    def __getitem__(self, rows: Any) -> FloatArray:
        if isinstance(rows, tuple):
            return self[rows[0]][:, rows[1]]
        positions = self.positions[rows]
        if not self.interpolates:
            return self.source[positions]
        below = np.floor(positions).astype(np.int64)
        share = (positions - below).astype(np.float32)[..., None]
        result = self.source[below].astype(np.float32, copy=False)
        result += share * (self.source[np.ceil(positions).astype(np.int64)] - result)
        return result


def view(features: Frames, rows: slice | IntArray) -> Frames:
    """Some rows of features, without copying them or working them out."""
    if isinstance(features, Rows):
        return Rows(features.source, features.positions[rows])
    return features[rows] if isinstance(rows, slice) else Rows(features, rows)


def samples_per_frame(rate: int) -> int:
    if rate % FRAMES_PER_SECOND:
        raise UsageError(f"rate is {rate}, so frames would drift from the audio. Give a multiple of 100.")
    return rate // FRAMES_PER_SECOND


def to_seconds(frames: int) -> float:
    """The length of so many frames, which is also the time at which frame number `frames` starts."""
    return frames / FRAMES_PER_SECOND


def to_frames(seconds: float) -> int:
    """The frame boundary that is nearest to a time."""
    return round(FRAMES_PER_SECOND * seconds)


def runs_of(mask: BoolArray) -> list[slice]:
    """Each stretch of true values in `mask` [N]."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2])]


@singledispatch
def blank(features: Frames) -> BoolArray:
    """[T]: the frames that speech detection left out. They keep their place in features [T, D] as rows of zeros."""
    suspects = features[:, 0] == 0
    suspects[suspects] = ~features[suspects].any(axis=1)
    return suspects


@blank.register
def _blank_rows(features: Rows) -> BoolArray:
    return blank(features.source)[features.positions.astype(np.int64)]


def run_offsets(features: Frames) -> IntArray:
    """The boundaries from 0 to T between the runs of blank frames and of speech, in features [T, D]."""
    changes = np.flatnonzero(np.diff(blank(features))) + 1
    return np.union1d([0, len(features)], changes)


def never_blank(features: FloatArray) -> FloatArray:
    """Nudge, in place, any row that is zero by chance, so that it is not taken for a blank one."""
    features[blank(features), 0] = _NUDGE
    return features


def widened(marked: BoolArray, before: int, after: int) -> BoolArray:
    """[T]: the marked frames, and so many before and after each."""
    totals = np.cumsum(np.pad(marked, (after + 1, before)))
    return totals[before + after + 1 :] > totals[: len(marked)]


def lasting(marked: BoolArray, frames: int) -> BoolArray:
    """[T]: the marked frames that are in runs of at least so many."""
    interrupted = widened(np.append(~marked, True), frames - 1, 0)
    return widened(~interrupted[:-1], 0, frames - 1)
