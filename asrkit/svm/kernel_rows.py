"""The kernel matrix of one problem, a batch of rows at a time.

Every pair of a class needs that class's own dot products, so those are computed once. A pair adds only its cross block,
and only the rows of it that the solver asks for.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of
from asrkit.runtime.jit import vectorised
from asrkit.svm.kernels import squared_norms
from asrkit.svm.problems import Problem, Samples
from asrkit.svm.sides import Sides

_FEWEST_USES = 6  # A class in fewer pairs gains too little from keeping its own products.
_buffers = threading.local()


class Block(NamedTuple):
    """Rows of a problem: their vectors as columns [D, n], which BLAS packs fastest, and any own products."""

    columns: FloatArray
    norms: FloatArray
    products: FloatArray | None = None

    @classmethod
    def of(cls, x: FloatArray, with_products: bool = False) -> "Block":
        columns = np.ascontiguousarray(x.T)
        products = x @ x.T if with_products else None  # Written so, BLAS computes only one triangle.
        return cls(columns, squared_norms(x), products)


class ClassBlocks:
    """The blocks of the classes, made when first needed. Own products are kept for as many as fit in `budget` bytes."""

    def __init__(self, samples: Samples, sides: Sides, budget: float) -> None:
        self.samples = samples
        uses = sides.take(np.flatnonzero(np.diff(sides.offsets) == 2)).uses
        sizes = np.where(uses >= _FEWEST_USES, 4.0 * samples.counts**2, np.inf)
        self.with_products = np.zeros(len(sizes), bool)
        smallest_first = np.argsort(sizes, kind="stable")
        self.with_products[smallest_first] = np.cumsum(sizes[smallest_first]) <= budget
        self.bytes = samples.x.nbytes + sizes[self.with_products].sum()
        self._made: dict[int, Block] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": {}}  # A cluster's workers make their own.

    def of(self, sides: IntArray) -> list[Block]:
        """The blocks of a problem, in the order of its rows."""
        classes = np.flatnonzero(sides).tolist()
        if len(classes) != 2:
            rows, _ = self.samples.rows_of(sides)
            return [Block.of(self.samples.x[rows])]
        for k in classes:
            if k not in self._made:
                self._made[k] = Block.of(self.samples.of_class(k), self.with_products[k])
        return [self._made[k] for k in classes]


def _reused(name: str, rows: int, columns: int) -> FloatArray:
    """A matrix in memory that this thread has used before. Faulting in fresh pages costs as much as the products."""
    size = rows * columns
    buffer = getattr(_buffers, name, None)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size, np.float32)
        setattr(_buffers, name, buffer)
    return buffer[:size].reshape(rows, columns)


class KernelRows:
    """A cache of kernel rows, emptied whenever `cache_bytes` is full. All `indices` are ascending.

    `slots` [n] has each row's place in `values`, or -1.
    """

    def __init__(self, problem: Problem, parts: Sequence[Block], cache_bytes: int) -> None:
        self.problem = problem
        self.parts = parts
        size = len(problem.y)
        self.bounds = offsets_of([len(part.norms) for part in parts]).tolist()
        self.norms = np.concatenate([part.norms for part in parts])
        capacity = max(16, cache_bytes // (4 * size))
        self.values = _reused("rows", min(size, capacity), size)
        self.slots = np.full(size, -1)
        self.used = 0

    def square(self, indices: IntArray) -> FloatArray:
        """K[indices][:, indices]. Only the corner that no cached row covers is computed."""
        slots = self.slots[indices]
        square = _reused("square", len(indices), len(indices))
        new = np.flatnonzero(slots < 0)
        x = self.problem.x[self.problem.rows[indices[new]]]
        norms = self.norms[indices[new]]
        corner = self.problem.kernel.from_products(x @ x.T, norms, norms)
        _assemble(square, self.values, indices, slots, new, corner)
        return square

    def subtract(self, residual: FloatArray, change: FloatArray, indices: IntArray) -> None:
        """residual [P, n] -= change [m, P]' @ K[indices]."""
        known = self.slots[indices] >= 0
        _subtract_rows(residual, change[known], self.values, self.slots[indices[known]])
        indices = indices[~known]
        change = change[~known]
        for batch in blocks(len(indices), len(self.values)):
            slots = self._compute(indices[batch])
            _subtract_rows(residual, change[batch], self.values, slots)

    def _compute(self, new: IntArray) -> IntArray:
        """Put rows in the cache, and return their slots."""
        if self.used + len(new) > len(self.values):
            self.slots[:] = -1
            self.used = 0
        values = self.values[self.used : self.used + len(new)]
        x = self.problem.x[self.problem.rows[new]]
        for part, start, stop in zip(self.parts, self.bounds, self.bounds[1:]):
            first = last = 0
            if part.products is not None:  # The rows from this block have their products with it already.
                first, last = new.searchsorted((start, stop)).tolist()
                _copy_rows(values[first:last], start, part.products, new[first:last] - start)
            for others in (slice(0, first), slice(last, len(new))):
                if others.stop > others.start:
                    np.matmul(x[others], part.columns, out=values[others, start:stop])
        self.problem.kernel.from_products(values, self.norms[new], self.norms)
        slots = np.arange(self.used, self.used + len(new))
        self.slots[new] = slots
        self.used += len(new)
        return slots


@vectorised
def _copy_rows(target: FloatArray, column: int, source: FloatArray, rows: IntArray) -> None:
    for k in range(len(rows)):
        to = target[k, column:]
        row = source[rows[k]]
        for t in range(len(row)):
            to[t] = row[t]


@vectorised
def _assemble(
    square: FloatArray, cache: FloatArray, indices: IntArray, slots: IntArray, new: IntArray, corner: FloatArray
) -> None:
    """Fill `square` from the cached rows, their mirror images, and the `corner` where `new` rows meet."""
    # Unsigned indices spare numba its check for negative ones.
    for i in range(len(indices)):
        if slots[i] >= 0:
            row = cache[slots[i]]
            target = square[i]
            for j in range(len(indices)):
                target[j] = row[np.uint64(indices[j])]
    for a in range(len(new)):
        column = np.uint64(new[a])
        target = square[new[a]]
        row = corner[a]
        for j in range(len(indices)):
            target[j] = square[j, column]
        for b in range(len(new)):
            target[np.uint64(new[b])] = row[b]


@vectorised
def _subtract_rows(residual: FloatArray, change: FloatArray, cache: FloatArray, slots: IntArray) -> None:
    """Four rows at a time, so that the residuals are read and written a quarter as often."""
    last = len(slots) - 1
    for k in range(0, len(slots), 4):
        k1 = min(k + 1, last)
        k2 = min(k + 2, last)
        k3 = min(k + 3, last)
        a = cache[slots[k]]
        b = cache[slots[k1]]
        c = cache[slots[k2]]
        d = cache[slots[k3]]
        for p in range(len(residual)):
            wa = change[k, p]
            wb = change[k1, p] * np.float32(k1 > k)
            wc = change[k2, p] * np.float32(k2 > k1)
            wd = change[k3, p] * np.float32(k3 > k2)
            target = residual[p]
            for t in range(len(target)):
                target[t] -= wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]
