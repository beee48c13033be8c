"""Array aliases. Docstrings give the shapes."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Names for the reader. numpy's stubs lose the dtype in too many operations for mypy to check these.
FloatArray = Array
IntArray = Array
BoolArray = NDArray[np.bool_]
Key = TypeVar("Key")
Value = TypeVar("Value")


def blocks(total: int, size: int) -> Iterator[slice]:
    """Cut range(total) into slices of at most `size`."""
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def grouped(pairs: Iterable[tuple[Key, Value]]) -> dict[Key, list[Value]]:
    """The values of each key. Keys and values keep their order."""
    groups: dict[Key, list[Value]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def offsets_of(counts: Any) -> IntArray:
    """Turn N counts into the N + 1 boundaries of consecutive runs."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def spans(starts: Array, stops: Array) -> IntArray:
    """Concatenate range(start, stop) for each pair, without a Python loop."""
    lengths = stops - starts
    offsets = offsets_of(lengths)
    shifts = np.repeat(starts - offsets[:-1], lengths)
    return np.arange(offsets[-1]) + shifts


def grown(array: Array, rows: int) -> Array:
    """A copy of `array` with room for `rows` rows."""
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def percentile(values: FloatArray, percent: float) -> FloatArray:
    """As numpy's, along the first axis. It has far less overhead, which matters on live audio's small arrays."""
    ordered = np.sort(values, axis=0)
    below, share = divmod((len(values) - 1) * percent / 100, 1)
    low = ordered[int(below)]
    high = ordered[min(int(below) + 1, len(values) - 1)]
    return low + share * (high - low)


def sample(total: int, most: int, rng: "np.random.Generator") -> IntArray:
    """At most `most` distinct indices below `total`, in ascending order."""
    if total <= most:
        return np.arange(total)
    return np.sort(rng.choice(total, most, replace=False))
