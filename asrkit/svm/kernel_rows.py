"""The kernel matrix of one problem, a batch of rows at a time.

Every pair of a class needs that class's own kernel matrix, so that is computed once. A pair adds only its cross block,
and only the rows of it that the solver asks for. The work is bound by memory, so nothing is copied that need not be.
"""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of
from asrkit.runtime.jit import jit, vectorised
from asrkit.svm.kernels import Kernel, squared_norms
from asrkit.svm.problems import Problem

_BATCH = 256
_buffers = threading.local()


class Block(NamedTuple):
    """Some of a problem's vectors [n, D], their squared norms, and their own kernel matrix, if that is kept."""

    x: FloatArray
    norms: FloatArray
    gram: FloatArray

    @classmethod
    def of(cls, x: FloatArray, kernel: Kernel | None = None) -> "Block":
        return cls(x, squared_norms(x), kernel(x, x) if kernel else np.empty((0, 0), np.float32))


def _reused(name: str, *shape: int) -> FloatArray:
    """A matrix in memory that this thread has used before. Faulting in fresh pages costs as much as the products."""
    size = math.prod(shape)
    buffer = getattr(_buffers, name, None)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size, np.float32)
        setattr(_buffers, name, buffer)
    return buffer[:size].reshape(shape)


class _Cache(NamedTuple):
    """Rows of the kernel matrix, in the columns of one `block`, which are those from `start` on.

    Row i is at `slots[i]` of `values`, or that is -1.
    """

    block: Block
    start: int
    values: FloatArray
    slots: IntArray


class KernelRows:
    """The kernel matrix, as the solver uses it. A cache is emptied when it is full. All `indices` are ascending."""

    def __init__(self, problem: Problem, parts: Sequence[Block], cache_bytes: int) -> None:
        self._problem = problem
        self._norms = np.concatenate([part.norms for part in parts])
        size = len(problem.y)
        capacity = min(size, max(16, cache_bytes // (4 * size)))
        self._caches: list[_Cache] = []
        for part, start in zip(parts, offsets_of([len(part.x) for part in parts]).tolist()):
            values = _reused(f"rows {len(self._caches)}", capacity, len(part.x))
            self._caches.append(_Cache(part, start, values, np.full(size, -1)))
        self._places = np.full(size, -1)
        self._square = np.zeros((0, 0), np.float32)
        self._squares = 0

    def square(self, indices: IntArray) -> FloatArray:
        """K[indices][:, indices]. What the last square had is copied from it."""
        self._squares += 1
        square = _reused(f"square {self._squares % 2}", len(indices), len(indices))
        places = self._places[indices]
        new = np.flatnonzero(places < 0)
        vectors = Block(self._vectors(indices), self._norms[indices], square)
        new_rows = self._fill(_reused("new rows", len(new), len(indices)), indices[new], vectors)
        _merge_square(square, self._square, places, new_rows, new)
        self._places[:] = -1
        self._places[indices] = np.arange(len(indices))
        self._square = square
        return square

    def subtract(self, residual: FloatArray, change: FloatArray, indices: IntArray) -> None:
        """residual [P, n] -= change [m, P]' @ K[indices].

        Each row comes from a block's own matrix, from the cache, or is computed.
        """
        for block, start, values, slots in self._caches:
            missing = _subtract_known_rows(residual, start, change, indices, block.gram, values, slots)
            for batch in blocks(len(missing), min(_BATCH, len(values))):
                new = indices[missing[batch]]
                first = _claim_slots(slots, new, len(values))
                self._fill(values[first : first + len(new)], new, block)
                _subtract_rows(residual, start, change[missing[batch]], values, slots[new])

    def _vectors(self, indices: IntArray) -> FloatArray:
        return self._problem.x.take(self._problem.rows[indices], axis=0)

    def _fill(self, rows: FloatArray, indices: IntArray, block: Block) -> FloatArray:
        """Write the kernel values between some of the problem's vectors and a block's into `rows`."""
        np.matmul(self._vectors(indices), block.x.T, out=rows)
        return self._problem.kernel.from_products(rows, self._norms[indices], block.norms)


@vectorised
def _merge_square(square: FloatArray, earlier: FloatArray, places: IntArray, rows: FloatArray, new: IntArray) -> None:
    """square[i, j] = earlier[places[i], places[j]], but for the rows and columns `new`, which come from `rows`."""
    for i in range(len(places)):
        if places[i] >= 0:
            row = earlier[places[i]]
            target = square[i]
            for j in range(len(places)):
                target[j] = row[np.uint64(max(places[j], 0))]  # Unsigned, it is spared numba's check for negatives.
            for k in range(len(new)):
                target[np.uint64(new[k])] = rows[k, i]
    for k in range(len(new)):
        target = square[new[k]]
        for j in range(len(places)):
            target[j] = rows[k, j]


@jit
def _claim_slots(slots: IntArray, new: IntArray, capacity: int) -> int:
    """Give the rows `new` consecutive slots of a cache, which is emptied if they do not fit. Returns the first."""
    first = slots.max() + 1
    if first + len(new) > capacity:
        slots[:] = -1
        first = 0
    for k, index in enumerate(new):
        slots[index] = first + k
    return first


@jit
def _subtract_known_rows(
    residual: FloatArray,
    start: int,
    change: FloatArray,
    indices: IntArray,
    gram: FloatArray,
    values: FloatArray,
    slots: IntArray,
) -> IntArray:
    """Those that a block's own matrix or its cache has. Returns the places in `indices` of the others."""
    is_own = (indices >= start) & (indices < start + len(gram))
    is_cached = slots[indices] >= 0
    _subtract_rows(residual, start, change[is_own], gram, indices[is_own] - start)
    _subtract_rows(residual, start, change[is_cached], values, slots[indices[is_cached]])
    return np.flatnonzero(~is_own & ~is_cached)


@vectorised
def _subtract_rows(residual: FloatArray, start: int, change: FloatArray, rows: FloatArray, slots: IntArray) -> None:
    """residual[:, start:] -= change' @ rows[slots], by four rows, so that it is written a quarter as often."""
    last = len(slots) - 1
    for k in range(0, len(slots), 4):
        k1 = min(k + 1, last)
        k2 = min(k + 2, last)
        k3 = min(k + 3, last)
        a = rows[slots[k]]
        b = rows[slots[k1]]
        c = rows[slots[k2]]
        d = rows[slots[k3]]
        for p in range(len(residual)):
            wa = change[k, p]
            wb = change[k1, p] * np.float32(k1 > k)
            wc = change[k2, p] * np.float32(k2 > k1)
            wd = change[k3, p] * np.float32(k3 > k2)
            target = residual[p, start:]
            for t in range(len(a)):
                target[t] -= wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]
