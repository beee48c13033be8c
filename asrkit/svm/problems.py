"""Which classes each machine sets against which, what its solver is then given, and what that returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray, offsets_of, spans
from asrkit.runtime.stored import Stored, stored_as
from asrkit.svm.kernels import Kernel


@dataclass(frozen=True)
class CodeMatrix(Stored):
    """A sparse matrix [M, K] of +1 and -1. Dense, it would grow with the cube of the classes.

    Machine m has the entries offsets[m] to offsets[m + 1] of `classes`, which ascend, and of `signs`. `width` is K.
    """

    offsets: IntArray = stored_as("side_offsets")
    classes: IntArray = stored_as("side_classes")
    signs: IntArray = stored_as("side_signs")
    width: int = stored_as("side_width")

    @classmethod
    def of_groups(cls, groups: list[tuple[IntArray, IntArray]], width: int) -> "CodeMatrix":
        """From each machine's positive and negative classes. A class that is in both is positive."""
        classes = []
        signs = []
        for positive, negative in groups:
            members = np.union1d(positive, negative)
            classes.append(members.astype(np.int32))
            signs.append(np.where(np.isin(members, positive), 1, -1).astype(np.int8))
        return cls(offsets_of(list(map(len, classes))), np.concatenate(classes), np.concatenate(signs), width)

    @classmethod
    def of_pairs(cls, first: IntArray, second: IntArray, width: int) -> "CodeMatrix":
        """Machines that each set one class against one other."""
        classes = np.sort(np.column_stack([first, second]), axis=1).astype(np.int32)
        signs = np.where(classes == first[:, None], 1, -1).astype(np.int8)
        return cls(2 * np.arange(len(first) + 1), classes.ravel(), signs.ravel(), width)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, machine: int) -> IntArray:
        """One machine's row [K], with 0 for the classes that it leaves out."""
        return self.take(np.array([machine])).dense()[0]

    def dense(self) -> IntArray:
        matrix = np.zeros((len(self), self.width), np.int8)
        matrix[self._machines, self.classes] = self.signs
        return matrix

    def take(self, machines: IntArray) -> "CodeMatrix":
        starts = self.offsets[machines]
        stops = self.offsets[machines + 1]
        entries = spans(starts, stops)
        return CodeMatrix(offsets_of(stops - starts), self.classes[entries], self.signs[entries], self.width)

    @cached_property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """Each machine's first positive class [M], and its first negative one. A pair has no others."""
        return self._first(self.signs > 0), self._first(self.signs < 0)

    @cached_property
    def table(self) -> IntArray:
        """[K, K]: m + 1 where pair m favours the row's class, -(m + 1) where it favours the column's, or else 0."""
        table = np.zeros((self.width, self.width), np.int32)
        table[self.pairs] = np.arange(1, len(self) + 1)
        return table - table.T

    def totals(self, values: Array) -> tuple[Array, Array]:
        """The sums [M] of `values` [K] over each machine's positive classes, and over its negative ones."""
        own = values[self.classes]
        positive = np.bincount(self._machines, own * (self.signs > 0), len(self))
        negative = np.bincount(self._machines, own * (self.signs < 0), len(self))
        return positive, negative

    @property
    def uses(self) -> IntArray:
        """[K]: the machines in which each class takes part."""
        return np.bincount(self.classes, minlength=self.width)

    def keys(self) -> list[bytes]:
        """For each machine, what identifies it among machines of the same classes."""
        signed = (self.classes + 1) * self.signs
        return [one.tobytes() for one in np.split(signed, self.offsets[1:-1])]

    @property
    def _machines(self) -> IntArray:
        """Each entry's machine."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def _first(self, marked: BoolArray) -> IntArray:
        first = np.full(len(self), self.width - 1)
        np.minimum.at(first, self._machines[marked], self.classes[marked])
        return first


def one_versus_one(present: BoolArray) -> CodeMatrix:
    """A machine for each pair of the classes that `present` [K] marks."""
    classes = np.flatnonzero(present)
    first, second = np.triu_indices(len(classes), 1)
    return CodeMatrix.of_pairs(classes[first], classes[second], len(present))


def one_versus_rest(present: BoolArray) -> CodeMatrix:
    """A machine for each class that `present` [K] marks, against all the others."""
    classes = np.flatnonzero(present)
    return CodeMatrix.of_groups([(own, classes) for own in classes[:, None]], len(present))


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
