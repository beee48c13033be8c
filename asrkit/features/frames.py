"""The frame rate that every extractor shares. Frame t stands for the time from t / 100 to (t + 1) / 100 s."""

from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.errors import UsageError

FRAMES_PER_SECOND = 100
_NUDGE = 1e-6  # Not zero in half precision either


class Frames(Protocol):
    """Features [T, D] that are read by a slice or an array of rows. A whole set's may not be held as an array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> FloatArray: ...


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


def interpolate(knots: FloatArray, positions: FloatArray) -> FloatArray:
    """Rows of `knots` [K, D] at fractional positions [...], as float32 [..., D]."""
    below = np.floor(positions).astype(np.int64)
    above = np.ceil(positions).astype(np.int64)
    share = (positions - below).astype(np.float32)[..., None]
    result = knots[below].astype(np.float32)
    result += share * (knots[above] - result)
    return result
