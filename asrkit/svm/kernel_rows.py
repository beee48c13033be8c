"""The kernel matrix of one problem, a batch of rows at a time.

Every pair of a class needs that class's own kernel matrix, so that is computed once. A pair adds only its cross block,
and only the rows of it that the solver asks for. The work is bound by memory, so nothing is copied that need not be.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of
from asrkit.runtime.jit import inlined, vectorised
from asrkit.svm.kernels import Kernel, squared_norms
from asrkit.svm.problems import CodeMatrix, Problem, Samples

_BATCH = 256
_buffers = threading.local()
_FEWEST_USES = 6  # A class in fewer pairs, or in a smaller group, gains too little from its own matrix.
_lock = threading.Lock()


class Block(NamedTuple):
    """Some of a problem's vectors [n, D], their squared norms, and their own kernel matrix if that is kept."""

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


class _Columns(NamedTuple):
    """The kernel matrix in the columns of one `block`, which are those from `start` on.

    A row is in the block's own matrix, or at its slot in the `cache`. Otherwise its slot is -1.
    """

    block: Block
    start: int
    cache: FloatArray
    slots: IntArray


class KernelRows:
    """The kernel matrix, as the solver uses it."""

    def __init__(self, problem: Problem, parts: Sequence[Block], cache_bytes: int) -> None:
        self._problem = problem
        self._norms = np.concatenate([part.norms for part in parts])
        size = len(problem.y)
        capacity = min(size, max(16, cache_bytes // (4 * size)))
        self._known = np.zeros(size, bool)  # The rows that are at hand in all their columns.
        self._columns: list[_Columns] = []
        for part, start in zip(parts, offsets_of([len(part.x) for part in parts]).tolist()):
            cache = _reused(f"cache {len(self._columns)}", capacity, len(part.x))
            self._columns.append(_Columns(part, start, cache, np.full(size, -1)))

    def square(self, indices: IntArray) -> tuple[IntArray, FloatArray]:
        """The ascending `indices` in a new order, and K[indices][:, indices]. Rows that are at hand are copied."""
        is_known = self._known[indices]
        known = indices[is_known]
        new = indices[~is_known]
        x = self._vectors(new)
        corner = np.matmul(x, x.T, out=_reused("corner", len(new), len(new)))
        self._problem.kernel.from_products(corner, self._norms[new], self._norms[new])
        if not len(known):
            return new, corner
        square = _reused("square", len(indices), len(indices))
        for columns in self._columns:
            _copy_rows(square, known, known, 0, columns)
            _copy_rows(square, known, new, len(known), columns)
        square[len(known) :, : len(known)] = square[: len(known), len(known) :].T
        square[len(known) :, len(known) :] = corner
        return np.append(known, new), square

    def subtract(self, residual: FloatArray, change: FloatArray, indices: IntArray) -> None:
        """residual [P, n] -= change [m, P]' @ K[indices]. A cache is emptied when it is full."""
        self._known[indices] = True
        for columns in self._columns:
            block, _, cache, slots = columns
            missing = _subtract_rows(residual, change, indices, columns)
            for batch in blocks(len(missing), min(_BATCH, len(cache))):
                new = indices[missing[batch]]
                first = slots.max() + 1
                if first + len(new) > len(cache):
                    self._known[slots >= 0] = False
                    slots[:] = -1
                    first = 0
                slots[new] = np.arange(first, first + len(new))
                products = np.matmul(self._vectors(new), block.x.T, out=cache[first : first + len(new)])
                self._problem.kernel.from_products(products, self._norms[new], block.norms)
                _subtract_rows(residual, change[missing[batch]], new, columns)

    def _vectors(self, indices: IntArray) -> FloatArray:
        return self._problem.x.take(self._problem.rows[indices], axis=0)


@inlined
def _row(index: int, columns: _Columns) -> FloatArray:
    slot = columns.slots[index]
    return columns.cache[slot] if slot >= 0 else columns.block.gram[index - columns.start]


@vectorised
def _copy_rows(square: FloatArray, rows: IntArray, wanted: IntArray, first: int, columns: _Columns) -> None:
    """square[i, first + j] = K[rows[i], wanted[j]], for those of the ascending `wanted` that are among `columns`."""
    low = np.searchsorted(wanted, columns.start)
    high = np.searchsorted(wanted, columns.start + len(columns.block.x))
    places = (wanted[low:high] - columns.start).astype(np.uint32)  # Unsigned, they are spared a check for negatives.
    for i, index in enumerate(rows):
        source = _row(index, columns)
        target = square[i, first + low :]
        for j, place in enumerate(places):
            target[j] = source[place]


@vectorised
def _subtract_rows(residual: FloatArray, change: FloatArray, indices: IntArray, columns: _Columns) -> IntArray:
    """Subtract the rows that are at hand, and return the places in `indices` of the others.

    They go by fours, so that the residual is written a quarter as often.
    """
    is_own = (indices >= columns.start) & (indices < columns.start + len(columns.block.gram))
    at_hand = is_own | (columns.slots[indices] >= 0)
    places = np.flatnonzero(at_hand)
    for first in range(0, len(places), 4):
        four = places[first : first + 4]
        last = len(four) - 1
        a = _row(indices[four[0]], columns)
        b = _row(indices[four[min(1, last)]], columns)
        c = _row(indices[four[min(2, last)]], columns)
        d = _row(indices[four[last]], columns)
        for p in range(len(residual)):
            wa = change[four[0], p]
            wb = change[four[1], p] if last > 0 else np.float32(0)
            wc = change[four[2], p] if last > 1 else np.float32(0)
            wd = change[four[3], p] if last > 2 else np.float32(0)
            target = residual[p, columns.start :]
            for t in range(len(a)):
                target[t] -= wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]
    return np.flatnonzero(~at_hand)


class ClassBlocks:
    """The latest blocks that fit in `budget` bytes are kept. Each pair is trained under so many `kernels`.

    Pairs are trained in an order that holds one group of classes while the others pass by, so a class's matrix is made
    a few times, and used many times for each.
    """

    def __init__(self, samples: Samples, codes: CodeMatrix, budget: float, kernels: int = 1) -> None:
        self._samples = samples
        self._codes = codes
        group_bytes = budget / 2 / kernels
        uses = codes.take(np.flatnonzero(np.diff(codes.offsets) == 2)).uses
        sizes = 4.0 * samples.counts**2
        self._with_gram = (uses >= _FEWEST_USES) & (sizes * _FEWEST_USES <= group_bytes)
        self._groups = np.cumsum(sizes * self._with_gram) // max(group_bytes, 1)
        self.bytes = kernels * samples.x.nbytes + min(kernels * sizes[self._with_gram].sum(), budget)
        self._budget = budget
        self._kept: OrderedDict[tuple[int, Kernel], Block] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": OrderedDict()}  # A cluster's workers make their own.

    def in_order(self, numbers: Sequence[int]) -> list[int]:
        """The machines `numbers`, in the order in which to train them."""
        first, second = (classes[list(numbers)] for classes in self._codes.pairs)
        return [numbers[index] for index in np.lexsort((second, first, self._groups[second]))]

    def of(self, codes: IntArray, kernel: Kernel) -> list[Block]:
        """The blocks of a problem, in the order of its rows."""
        classes = np.flatnonzero(codes).tolist()
        if len(classes) == 2:
            return [self._block(k, kernel) for k in classes]
        rows, _ = self._samples.rows_of(codes)
        return [Block.of(self._samples.x[rows])]

    def _block(self, k: int, kernel: Kernel) -> Block:
        with _lock:
            if (k, kernel) in self._kept:
                self._kept.move_to_end((k, kernel))
                return self._kept[k, kernel]
        block = Block.of(self._samples.of_class(k), kernel if self._with_gram[k] else None)
        with _lock:
            self._kept[k, kernel] = block
            held = sum(one.gram.nbytes for one in self._kept.values())
            while held > self._budget:
                _, oldest = self._kept.popitem(last=False)
                held -= oldest.gram.nbytes
        return block
