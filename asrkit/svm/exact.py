"""The exact solver: SMO on a small working set, and batched kernel rows to find who else belongs in it.

Most frames of a pair never come near the margin, so their rows of the kernel matrix are never computed. The machine
and its cross-validation folds advance together and share every row.
"""

import threading

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.jit import NEVER, jit, vectorised
from asrkit.svm import smo
from asrkit.svm.kernels import Kernel, squared_norms
from asrkit.svm.problems import Problem, Solution

_FIRST_SET = 96
_LARGEST_SET = 4096
_GROWTH = 0.6
_LOOSENESS = 0.1
_MOST_ROUNDS = 2000
_buffers = threading.local()


def solve_exact(problem: Problem, cache_bytes: int) -> Solution:
    y = problem.y
    x = np.take(problem.x, problem.rows, 0, _reused("vectors", len(y), problem.x.shape[1]), "clip")
    members = problem.training_sets()
    upper = (members * np.maximum(y, 0) * problem.cost).astype(np.float32)
    lower = (members * np.minimum(y, 0) * problem.cost).astype(np.float32)
    beta, residual = np.zeros_like(upper), np.tile(y, (len(members), 1))
    rows = _KernelRows(x, problem.kernel, cache_bytes)
    working, gap = _likely_support(x, y), 1.0
    for _ in range(_MOST_ROUNDS):
        tolerance = max(0.9 * problem.tolerance, _LOOSENESS * gap * (gap > _LOOSENESS))
        change = _improve(rows.square(working), working, residual, beta, lower, upper, tolerance)
        moved = change.any(axis=1)
        rows.subtract(residual, change[moved], working[moved])
        bias, gap, violation = _violations(residual, beta, lower, upper)
        if gap < problem.tolerance:
            break
        working = _next_working_set(violation, beta, problem.cost)
    decisions = y - residual + bias[:, None]
    support = np.flatnonzero(beta[0])
    return Solution(support, beta[0, support], float(bias[0]), (decisions * ~members).sum(axis=0))


def _reused(name: str, rows: int, columns: int) -> FloatArray:
    """A matrix in memory that this thread has used before. Faulting in fresh pages costs as much as the products."""
    if len(getattr(_buffers, name, ())) < rows * columns:
        setattr(_buffers, name, np.empty(rows * columns, np.float32))
    return getattr(_buffers, name)[: rows * columns].reshape(rows, columns)


class _KernelRows:
    """Rows of the kernel matrix, computed in batches and kept while there is room."""

    def __init__(self, x: FloatArray, kernel: Kernel, cache_bytes: int) -> None:
        self.x, self.kernel, self.norms = x, kernel, squared_norms(x)
        self.values = _reused("rows", min(len(x), max(16, cache_bytes // (4 * len(x)))), len(x))
        self.slots = np.full(len(x), -1)
        self.used = 0

    def square(self, indices: IntArray) -> FloatArray:
        """K[indices][:, indices]. Only the corner that no cached row covers is computed."""
        slots = self.slots[indices]
        new, square = indices[slots < 0], _reused("square", len(indices), len(indices))
        corner = self.kernel.from_products(self.x[new] @ self.x[new].T, self.norms[new], self.norms[new])
        _assemble(square, self.values, indices, slots, np.flatnonzero(slots < 0), corner)
        return square

    def subtract(self, residual: FloatArray, change: FloatArray, indices: IntArray) -> None:
        """residual [P, n] -= change [m, P]' @ K[indices]."""
        known = self.slots[indices] >= 0
        _subtract_rows(residual, change[known], self.values, self.slots[indices[known]])
        indices, change = indices[~known], change[~known]
        for part in blocks(len(indices), len(self.values)):
            new = indices[part]
            if self.used + len(new) > len(self.values):
                self.slots[:], self.used = -1, 0
            values = np.matmul(self.x[new], self.x.T, out=self.values[self.used : self.used + len(new)])
            self.kernel.from_products(values, self.norms[new], self.norms)
            self.slots[new] = np.arange(self.used, self.used + len(new))
            self.used += len(new)
            _subtract_rows(residual, change[part], self.values, self.slots[new])


@vectorised
def _assemble(
    square: FloatArray, cache: FloatArray, indices: IntArray, slots: IntArray, new: IntArray, corner: FloatArray
) -> None:
    for i in range(len(indices)):
        if slots[i] >= 0:
            row, target = cache[slots[i]], square[i]
            for j in range(len(indices)):
                target[j] = row[np.uint64(indices[j])]
    for a, i in enumerate(new):
        for j in range(len(indices)):
            square[i, j] = square[j, i]
        for b, j in enumerate(new):
            square[i, j] = corner[a, b]


@vectorised
def _subtract_rows(residual: FloatArray, change: FloatArray, cache: FloatArray, slots: IntArray) -> None:
    for k in range(len(slots)):
        row = cache[slots[k]]
        for p in range(len(residual)):
            weight, target = change[k, p], residual[p]
            if weight:
                for t in range(len(row)):
                    target[t] -= weight * row[t]


def _likely_support(x: FloatArray, y: FloatArray) -> IntArray:
    """From each class, the vectors that lie furthest towards the other along the line between the means."""
    positive = y > 0
    balance = np.where(positive, 1 / positive.sum(), -1 / (~positive).sum()).astype(np.float32)
    order = np.argsort(x @ (balance @ x) * y)
    half = _FIRST_SET // 2
    return np.concatenate([order[positive[order]][:half], order[~positive[order]][:half]])


def _next_working_set(violation: FloatArray, beta: FloatArray, cost: float) -> IntArray:
    """The support vectors and the worst violators. When those are too many, vectors at their bound wait outside."""
    size = np.abs(beta)
    support = size.any(axis=0)
    newcomers = np.flatnonzero(~support & (violation > 0))
    most = max(_FIRST_SET, int(_GROWTH * support.sum()))
    working = np.concatenate([np.flatnonzero(support), newcomers[np.argsort(-violation[newcomers])[:most]]])
    if len(working) > _LARGEST_SET:
        free = ((size > 0) & (size < np.float32(cost))).any(axis=0)
        urgency = violation + free * np.median(np.maximum(violation[working], 0))
        working = working[np.argsort(-urgency[working])[:_LARGEST_SET]]
    return working


@jit
def _improve(
    gram: FloatArray,
    working: IntArray,
    residual: FloatArray,
    beta: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    tolerance: float,
) -> FloatArray:
    """Solve each of P problems over the working set [m]. Updates `beta` and returns its change [m, P]."""
    change = np.empty((len(working), len(beta)), np.float32)
    for p in range(len(beta)):
        part = beta[p][working]
        smo.optimise(gram, residual[p][working], part, lower[p][working], upper[p][working], tolerance)
        for k, index in enumerate(working):
            change[k, p] = part[k] - beta[p, index]
            beta[p, index] = part[k]
    return change


@jit
def _violations(
    residual: FloatArray, beta: FloatArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """Each problem's bias [P], the widest gap in the optimality conditions, and each vector's violation [n]."""
    problems, n = beta.shape
    bias, violation, gap = np.zeros(problems, np.float32), np.full(n, NEVER, np.float32), 0.0
    for p in range(problems):
        top, bottom, total, free = NEVER, -NEVER, 0.0, 0
        for k in range(n):
            rises, falls = beta[p, k] < upper[p, k], beta[p, k] > lower[p, k]
            top = max(top, residual[p, k] if rises else NEVER)
            bottom = min(bottom, residual[p, k] if falls else -NEVER)
            if rises and falls:
                total, free = total + residual[p, k], free + 1
        gap = max(gap, top - bottom)
        if free:
            bias[p] = total / free
        elif top > NEVER and bottom < -NEVER:
            bias[p] = (top + bottom) / 2
        else:  # A fold that leaves one class, or none, to train on.
            bias[p] = int(top > NEVER) - int(bottom < -NEVER)
        for k in range(n):
            if beta[p, k] < upper[p, k]:
                violation[k] = max(violation[k], residual[p, k] - bias[p])
            if beta[p, k] > lower[p, k]:
                violation[k] = max(violation[k], bias[p] - residual[p, k])
    return bias, gap, violation
