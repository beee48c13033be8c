"""Each class's own kernel matrix, which all its pairs share.

They need not all fit in memory. Pairs are trained in an order that holds one group of classes while the others pass by,
so a matrix is made a few times, and used many times for each.
"""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from asrkit.runtime.arrays import IntArray
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.kernel_rows import Block
from asrkit.svm.kernels import Kernel
from asrkit.svm.problems import Samples

_FEWEST_USES = 6  # A class in fewer pairs, or in a smaller group, gains too little from its own matrix.
_lock = threading.Lock()


class ClassBlocks:
    """The latest blocks that fit in `budget` bytes are kept. Each pair is trained under so many `kernels`."""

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
