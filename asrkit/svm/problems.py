"""What a solver is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of, spans
from asrkit.svm.kernels import Kernel


@dataclass(frozen=True)
class Samples:
    """Vectors [N, D] sorted by class, the boundaries of the classes [K + 1], and each vector's fold [N].

    `weights` [N], if given, multiply the cost of each vector's margin error. Only the solvers smo and dcd take them.
    """

    x: FloatArray
    offsets: IntArray
    folds: IntArray
    weights: FloatArray | None = None

    @classmethod
    def of(
        cls, x: FloatArray, labels: IntArray, classes: int, folds: IntArray, weights: FloatArray | None = None
    ) -> "Samples":
        order = np.argsort(labels, kind="stable")
        offsets = offsets_of(np.bincount(labels, minlength=classes))
        return cls(np.ascontiguousarray(x[order], np.float32), offsets, folds[order], _of_rows(weights, order))

    @property
    def counts(self) -> IntArray:
        return np.diff(self.offsets)

    @property
    def labels(self) -> IntArray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def of_class(self, label: int) -> FloatArray:
        return self.x[self.offsets[label] : self.offsets[label + 1]]

    def take(self, rows: IntArray) -> "Samples":
        """The samples at ascending `rows`."""
        offsets = np.searchsorted(rows, self.offsets)
        return Samples(self.x[rows], offsets, self.folds[rows], _of_rows(self.weights, rows))

    def rows_of(self, codes: IntArray) -> tuple[IntArray, FloatArray]:
        """The rows, and their labels +1 or -1, of the classes that `codes` [K] marks +1 or -1."""
        classes = np.flatnonzero(codes)
        rows = spans(self.offsets[classes], self.offsets[classes + 1])
        y = np.repeat(codes[classes], self.counts[classes])
        return rows, y.astype(np.float32)

    def problem(self, codes: IntArray, kernel: Kernel, cost: float, tolerance: float) -> "Problem":
        """That of the machine for `codes` [K]."""
        rows, y = self.rows_of(codes)
        return Problem(self.x, rows, y, self.folds[rows], kernel, cost, tolerance, _of_rows(self.weights, rows))


def _of_rows(weights: FloatArray | None, rows: IntArray) -> FloatArray | None:
    return None if weights is None else weights[rows]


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
    weights: FloatArray | None = None

    @property
    def costs(self) -> FloatArray:
        """The cost [n] of each row's margin error."""
        return self.cost * (np.ones(len(self.y)) if self.weights is None else self.weights)

    def training_sets(self) -> BoolArray:
        """Which rows [1 + folds, n] train the machine itself, and then each fold's machine."""
        folds = np.unique(self.folds[self.folds >= 0])
        everything = np.ones(len(self.y), bool)
        return np.vstack([everything, self.folds != folds[:, None]])


class Solution(NamedTuple):
    """f(x) = sum of weights * k(support, x) + bias, with `support` indexing the problem's rows.

    On a basis, `support` is empty and `weights` apply to the basis. `held_out` [n] has each row's decision by the
    machine that did not see its fold.
    """

    support: IntArray
    weights: FloatArray
    bias: float
    held_out: FloatArray


def with_folds(problem: Problem, fit: Callable[[IntArray, IntArray], Solution]) -> Solution:
    """Train once per fold and once on everything, for solvers whose folds share no work.

    fit(training, testing) takes indices into the problem's rows and returns decisions for `testing`.
    """
    held_out = np.zeros(len(problem.y), np.float32)
    for members in problem.training_sets()[1:]:
        training = np.flatnonzero(members)
        testing = np.flatnonzero(~members)
        labels = np.unique(problem.y[training])
        if len(labels) == 2:
            held_out[testing] = fit(training, testing).held_out
        else:  # With one class to learn from, the decision is its label. With none, it is 0.
            held_out[testing] = labels.sum()
    solution = fit(np.arange(len(problem.y)), np.zeros(0, np.int64))
    return solution._replace(held_out=held_out)
