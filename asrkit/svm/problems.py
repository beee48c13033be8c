"""What a solver is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of, spans
from asrkit.svm.kernels import Kernel


@dataclass(frozen=True)
class Samples:
    """Vectors [N, D] sorted by class, the boundaries of the classes [K + 1], and each vector's fold [N]."""

    x: FloatArray
    offsets: IntArray
    folds: IntArray

    @classmethod
    def of(cls, x: FloatArray, labels: IntArray, classes: int, folds: IntArray) -> "Samples":
        order = np.argsort(labels, kind="stable")
        offsets = offsets_of(np.bincount(labels, minlength=classes))
        return cls(np.ascontiguousarray(x[order], np.float32), offsets, folds[order])

    @property
    def counts(self) -> IntArray:
        return np.diff(self.offsets)

    @property
    def labels(self) -> IntArray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def take(self, rows: IntArray) -> "Samples":
        """The samples at ascending `rows`."""
        return Samples(self.x[rows], np.searchsorted(rows, self.offsets), self.folds[rows])

    def rows_of(self, sides: IntArray) -> tuple[IntArray, FloatArray]:
        """The rows, and their labels +1 or -1, of the classes that `sides` [K] marks +1 or -1."""
        classes = np.flatnonzero(sides)
        rows = spans(self.offsets[classes], self.offsets[classes + 1])
        return rows, np.repeat(sides[classes], self.counts[classes]).astype(np.float32)


def pair_sides(first: IntArray, second: IntArray, classes: int) -> IntArray:
    """Sides [M, K] of machines that each set one class against one other."""
    sides = np.zeros((len(first), classes), np.int8)
    sides[np.arange(len(first)), first] = 1
    sides[np.arange(len(first)), second] = -1
    return sides


def one_versus_one(present: BoolArray) -> IntArray:
    classes = np.flatnonzero(present)
    first, second = np.triu_indices(len(classes), 1)
    return pair_sides(classes[first], classes[second], len(present))


def one_versus_rest(present: BoolArray) -> IntArray:
    return ((2 * np.eye(len(present), dtype=np.int8) - 1) * present)[present]


class Problem(NamedTuple):
    """One binary problem: the `rows` [n] of `x` with labels `y` [n] of +1 or -1, and each one's fold [n].

    A row whose fold is negative is never held out.
    """

    x: FloatArray
    rows: IntArray
    y: FloatArray
    folds: IntArray
    kernel: Kernel
    cost: float
    tolerance: float

    def training_sets(self) -> BoolArray:
        """Which rows [1 + folds, n] train the machine itself, and then each fold's machine."""
        held = np.unique(self.folds[self.folds >= 0])
        return np.vstack([np.ones(len(self.y), bool), self.folds != held[:, None]])


class Solution(NamedTuple):
    """f(x) = sum of weights * k(support, x) + bias, with `support` indexing the problem's rows.

    On a basis, `support` is empty and `weights` apply to the basis. `held_out` [n] has each row's decision by the
    machine that did not see its fold.
    """

    support: IntArray
    weights: FloatArray
    bias: float
    held_out: FloatArray


Fit = Callable[[IntArray, IntArray], Solution]


def with_folds(problem: Problem, fit: Fit) -> Solution:
    """Train once per fold and once on everything, for solvers whose folds share no work.

    fit(training, testing) takes indices into the problem's rows and returns decisions for `testing`.
    """
    held_out = np.zeros(len(problem.y), np.float32)
    for members in problem.training_sets()[1:]:
        labels = np.unique(problem.y[members])
        if len(labels) == 2:
            held_out[~members] = fit(np.flatnonzero(members), np.flatnonzero(~members)).held_out
        else:
            held_out[~members] = labels.sum()
    return fit(np.arange(len(problem.y)), np.zeros(0, np.int64))._replace(held_out=held_out)
