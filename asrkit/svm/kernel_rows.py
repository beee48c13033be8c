"""The kernel matrix of one problem, a batch of rows at a time.

Every pair of a class needs that class's own kernel matrix, so that is computed once. A pair adds only its cross block,
and only the rows of it that the solver asks for. The work is bound by memory, so nothing is copied that need not be.
"""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, offsets_of
from asrkit.runtime.jit import jit, vectorised
from asrkit.svm.kernels import Formula, Kernel, apply_formula, squared_norms
from asrkit.svm.panels import WIDTH, multiply, packed
from asrkit.svm.problems import Problem

_BATCH = 96
_buffers = threading.local()


class Block(NamedTuple):
    """Some of a problem's vectors, as columns in `panels` [n / width, D, width], and their own kernel matrix.

    Vectors of zeros fill the last panel, and `norms` has them too. `gram` is empty if it is not kept.
    """

    size: int
    panels: FloatArray
    norms: FloatArray
    gram: FloatArray

    @classmethod
    def of(cls, x: FloatArray, kernel: Kernel | None = None) -> "Block":
        norms = np.pad(squared_norms(x), (0, -len(x) % WIDTH))
        panels = packed(x)
        gram = np.empty((len(x), len(x)) if kernel else (0, 0), np.float32)
        if kernel:
            _fill_gram(gram, x, panels, norms, kernel.formula)
        return cls(len(x), panels, norms, gram)

    def weighted_sum(self, weights: FloatArray) -> FloatArray:
        """[D], for a weight on each vector."""
        padded = np.pad(weights, (0, len(self.norms) - self.size))
        return (self.panels @ padded.reshape(-1, WIDTH, 1)).sum(axis=0).ravel()


@jit
def _fill_gram(gram: FloatArray, x: FloatArray, panels: FloatArray, norms: FloatArray, formula: Formula) -> None:
    """k(x, x). Only the upper triangle is computed."""
    values = np.empty((len(x), WIDTH), np.float32)
    for panel in range(len(panels)):
        start = panel * WIDTH
        stop = min(start + WIDTH, len(x))
        multiply(x[:stop], panels[panel], values)
        apply_formula(formula, values[:stop], norms, norms[start : start + WIDTH])
        _set_columns_and_rows(gram, np.arange(start, stop), values[:stop])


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

    Row i is in `values` [panels, capacity, width] at `slots[i]`, or that is -1. The first `used[0]` slots are taken.
    """

    block: Block
    start: int
    values: FloatArray
    slots: IntArray
    used: IntArray


class KernelRows:
    """The kernel matrix, as the solver uses it. A cache is emptied when it is full. All `indices` are ascending."""

    def __init__(self, problem: Problem, parts: Sequence[Block], cache_bytes: int) -> None:
        self._problem = problem
        self._formula = problem.kernel.formula
        self._norms = np.concatenate([part.norms[: part.size] for part in parts])
        size = len(problem.y)
        capacity = min(size, max(16, cache_bytes // (4 * size)))
        self._caches: list[_Cache] = []
        for part, start in zip(parts, offsets_of([part.size for part in parts]).tolist()):
            values = _reused(f"rows {len(self._caches)}", len(part.panels), capacity, WIDTH)
            self._caches.append(_Cache(part, start, values, np.full(size, -1), np.zeros(1, np.int64)))
        self._places = np.full(size, -1)
        self._square = np.zeros((0, 0), np.float32)
        self._squares = 0

    def square(self, indices: IntArray) -> FloatArray:
        """K[indices][:, indices]. What the last square had is copied from it."""
        self._squares += 1
        square = _reused(f"square {self._squares % 2}", len(indices), len(indices))
        vectors = _Vectors(self._problem.x, self._problem.rows, self._norms, self._formula)
        _fill_square(square, indices, self._square, self._places, vectors)
        self._square = square
        return square

    def subtract(self, residual: FloatArray, change: FloatArray, indices: IntArray) -> None:
        """residual [P, n] -= change [m, P]' @ K[indices]."""
        vectors = _Vectors(self._problem.x, self._problem.rows, self._norms, self._formula)
        for cache in self._caches:
            _subtract(residual, change, indices, cache, vectors)


class _Vectors(NamedTuple):
    """The problem's vector i is x[rows[i]], and has the squared norm norms[i]."""

    x: FloatArray
    rows: IntArray
    norms: FloatArray
    formula: Formula


@jit
def _gathered(vectors: _Vectors, indices: IntArray) -> FloatArray:
    x = np.empty((len(indices), vectors.x.shape[1]), np.float32)
    for k, index in enumerate(indices):
        _copy(vectors.x[vectors.rows[index]], x[k])
    return x


@jit
def _fill_square(
    square: FloatArray, indices: IntArray, earlier: FloatArray, places: IntArray, vectors: _Vectors
) -> None:
    """`places` [n] has each vector's place in the `earlier` square, or -1, and then gets its place in this one."""
    _copy_square(square, earlier, places[indices])
    new = np.flatnonzero(places[indices] < 0)
    x = _gathered(vectors, indices)
    norms = vectors.norms[indices]
    panels = packed(x[new])
    values = np.empty((len(x), WIDTH), np.float32)
    for panel in range(len(panels)):
        columns = new[panel * WIDTH : (panel + 1) * WIDTH]
        column_norms = np.zeros(WIDTH, np.float32)
        column_norms[: len(columns)] = norms[columns]
        multiply(x, panels[panel], values)
        apply_formula(vectors.formula, values, norms, column_norms)
        _set_columns_and_rows(square, columns, values)
    places[:] = -1
    for place, index in enumerate(indices):
        places[index] = place


@jit
def _subtract(residual: FloatArray, change: FloatArray, indices: IntArray, cache: _Cache, vectors: _Vectors) -> None:
    """In the cache's columns. Each row comes from the block's own matrix, from the cache, or is computed."""
    block = cache.block
    stop = cache.start + len(block.gram)
    is_own = (indices >= cache.start) & (indices < stop)
    _subtract_rows(residual, cache.start, change, np.flatnonzero(is_own), block.gram, indices[is_own] - cache.start)

    is_cached = cache.slots[indices] >= 0
    if is_cached.any():
        weights = np.zeros((len(residual), cache.used[0]), np.float32)
        for k in np.flatnonzero(is_cached):
            _copy(change[k], weights[:, cache.slots[indices[k]]])
        amounts = np.empty((len(residual), WIDTH), np.float32)
        for panel in range(len(block.panels)):
            _subtract_panel(residual, weights, cache.values[panel], cache, panel, amounts)

    missing = np.flatnonzero(~is_own & ~is_cached)
    step = min(_BATCH, cache.values.shape[1])
    for done in range(0, len(missing), step):
        batch = missing[done : done + step]
        weights = np.empty((len(residual), len(batch)), np.float32)
        for column, row in enumerate(batch):
            _copy(change[row], weights[:, column])
        _subtract_new_rows(residual, weights, indices[batch], cache, vectors)


@jit
def _subtract_new_rows(
    residual: FloatArray, weights: FloatArray, new: IntArray, cache: _Cache, vectors: _Vectors
) -> None:
    """A panel at a time, so that its values are made and used while they are in the processor's cache."""
    if cache.used[0] + len(new) > cache.values.shape[1]:
        cache.slots[:] = -1
        cache.used[0] = 0
    first = cache.used[0]
    for index in new:
        cache.slots[index] = cache.used[0]
        cache.used[0] += 1
    x = _gathered(vectors, new)
    norms = vectors.norms[new]
    amounts = np.empty((len(residual), WIDTH), np.float32)
    for panel in range(len(cache.block.panels)):
        values = cache.values[panel, first : cache.used[0]]
        multiply(x, cache.block.panels[panel], values)
        apply_formula(vectors.formula, values, norms, cache.block.norms[panel * WIDTH : (panel + 1) * WIDTH])
        _subtract_panel(residual, weights, values, cache, panel, amounts)


@vectorised
def _subtract_panel(
    residual: FloatArray, weights: FloatArray, values: FloatArray, cache: _Cache, panel: int, amounts: FloatArray
) -> None:
    """residual -= weights [P, m] @ values [m, WIDTH], in the columns of one panel. `amounts` is room to work in."""
    multiply(weights, values, amounts)
    start = cache.start + panel * WIDTH
    stop = min(start + WIDTH, cache.start + cache.block.size)
    for p in range(len(residual)):
        target = residual[p, start:stop]
        for t in range(len(target)):
            target[t] -= amounts[p, t]


@vectorised
def _copy(source: FloatArray, target: FloatArray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@vectorised
def _copy_square(square: FloatArray, earlier: FloatArray, places: IntArray) -> None:
    """square[i, j] = earlier[places[i], places[j]]. Where a place is -1, it is left to be overwritten."""
    for i in range(len(places)):
        if places[i] >= 0:
            row = earlier[places[i]]
            target = square[i]
            for j in range(len(places)):
                target[j] = row[np.uint64(max(places[j], 0))]  # Unsigned, it is spared numba's check for negatives.


@vectorised
def _set_columns_and_rows(square: FloatArray, indices: IntArray, values: FloatArray) -> None:
    """Write `values` [n, WIDTH] at `indices` of a symmetric matrix, as the start of its columns and of its rows."""
    for first in range(0, len(values), WIDTH):
        part = values[first : first + WIDTH]
        for j in range(len(part)):
            target = square[first + j]
            for k in range(len(indices)):
                target[np.uint64(indices[k])] = part[j, k]
        for k in range(len(indices)):
            target = square[indices[k], first:]
            for j in range(len(part)):
                target[j] = part[j, k]


@vectorised
def _subtract_rows(
    residual: FloatArray, start: int, change: FloatArray, which: IntArray, rows: FloatArray, slots: IntArray
) -> None:
    """residual[:, start:] -= change[which]' @ rows[slots], by four rows, so that it is written a quarter as often."""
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
            wa = change[which[k], p]
            wb = change[which[k1], p] * np.float32(k1 > k)
            wc = change[which[k2], p] * np.float32(k2 > k1)
            wd = change[which[k3], p] * np.float32(k3 > k2)
            target = residual[p, start:]
            for t in range(len(a)):
                target[t] -= wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]
