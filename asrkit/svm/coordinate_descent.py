"""Dual coordinate descent (Hsieh et al., 2008) for a machine on a basis.

    minimise 1/2 |w|^2 + C sum(max(0, 1 - y (w.phi + b)))

The bias is free, as in LIBSVM: the dual's constraint sum(y alpha) = 0 is met by the method of multipliers, whose
multiplier is b. The work is bound by memory, so coordinates are int8, and rows far from the margin are dropped.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import inlined, jit, unowned, vectorised
from asrkit.svm.nystroem import Coordinates
from asrkit.svm.problems import Problem, Solution

_MOST_EPOCHS = 1000
_FAR = 0.5  # A row this far outside the margin is not expected to become a support vector.


class _Data(NamedTuple):
    """Row k of the problem has phi = scales[k] * values[rows[k]], |phi|^2 = norms[k], label y[k] and C = costs[k]."""

    values: Array
    rows: IntArray
    scales: FloatArray
    norms: FloatArray
    y: FloatArray
    costs: FloatArray


def solve_descent(problem: Problem, phi: Coordinates, rng: np.random.Generator) -> Solution:
    rows = problem.rows
    data = _Data(phi.values, rows, phi.scales[rows], phi.norms[rows], problem.y, problem.costs)
    seed = int(rng.integers(1 << 31))
    weights, bias, held_out = _solve_with_folds(data, problem.training_sets(), problem.tolerance, seed)
    return Solution(np.zeros(0, np.int64), weights, bias, held_out)


@jit
def _solve_with_folds(
    data: _Data, members: BoolArray, tolerance: float, seed: int
) -> tuple[FloatArray, float, FloatArray]:
    """The machine's weights [r] and bias, and the held-out decisions [n]. `members` is `Problem.training_sets()`.

    Each fold's machine starts from zero. Any other machine has seen the fold's labels, and a solver that stops early
    keeps something of its start. So the warm start goes the other way: the final machine starts from the folds' mean.
    """
    n = len(data.rows)
    folds = len(members) - 1
    weights = np.zeros(data.values.shape[1], np.float32)
    bias = 0.0
    alpha = np.zeros(n)
    excess = np.zeros(n)
    near = np.full(n, folds == 0)
    held_out = np.zeros(n, np.float32)
    for fold in range(1, folds + 1):
        training = np.flatnonzero(members[fold])
        fold_weights = np.zeros_like(weights)
        fold_alpha = np.zeros(n)
        fold_bias = _descend(data, training, fold_weights, 0.0, fold_alpha, excess, tolerance, seed + fold, True)
        for k in np.flatnonzero(~members[fold]):
            held_out[k] = data.scales[k] * _product(fold_weights, data.values, data.rows[k]) + fold_bias
            excess[k] = data.y[k] * held_out[k] - 1
        near |= (fold_alpha > 0) | (excess < _FAR / 2)
        weights += fold_weights / np.float32(folds)
        bias += fold_bias / folds
        alpha += fold_alpha / folds
    bias = _descend(data, np.flatnonzero(near), weights, bias, alpha, excess, tolerance, seed, False)
    return weights, bias, held_out


@jit
def _descend(
    data: _Data,
    candidates: IntArray,
    weights: FloatArray,
    bias: float,
    alpha: FloatArray,
    excess: FloatArray,
    tolerance: float,
    seed: int,
    is_fold: bool,
) -> float:
    """Optimise over `candidates`, in place. Leaves y f - 1 in `excess` and returns the bias.

    Epochs visit fewer and fewer rows until those are roughly solved, and then check all the candidates. A fold's
    machine only feeds a sigmoid, so it ends there. Any other goes on until it passes such a check.
    """
    y = data.y
    stiffness = 0.1 * data.norms.mean() + 1e-9
    rough = 9 * tolerance if is_fold else 3 * tolerance
    active = candidates.copy()
    slack = 1.0
    checks = 0
    for epoch in range(_MOST_EPOCHS):
        complete = len(active) == len(candidates)
        _shuffle(active, seed + 7919 * epoch)
        kept, worst, bias = _epoch(data, active, weights, bias, alpha, excess, stiffness, slack)
        imbalance = stiffness * (alpha * y).sum()
        bias += imbalance
        if is_fold and checks:
            break
        if complete:  # Before the first check the weights are far from final, so a low tolerance drops few rows.
            far = _FAR if checks else max(_FAR, 0.1 / tolerance)
            candidates = candidates[(alpha[candidates] > 0) | (excess[candidates] < far)]
        if max(worst, abs(imbalance)) >= (tolerance if checks else rough):
            active = active[:kept]
            slack = min(0.25 * worst, 0.1)
        elif complete and checks:
            break
        else:
            active = candidates.copy()
            checks += 1
    return bias


@vectorised
def _epoch(
    data: _Data,
    active: IntArray,
    weights: FloatArray,
    bias: float,
    alpha: FloatArray,
    excess: FloatArray,
    stiffness: float,
    slack: float,
) -> tuple[int, float, float]:
    """One step on each active row. Moves those worth another to the front; returns their count and the worst error."""
    values, rows, scales, norms, y, costs = data
    weights = unowned(weights)
    values = unowned(values)
    kept = 0
    worst = 0.0
    for k in active:
        gradient = y[k] * (scales[k] * _product(weights, values, rows[k]) + bias) - 1
        excess[k] = gradient
        moved = min(max(alpha[k] - gradient / (norms[k] + stiffness), 0.0), costs[k])
        if moved != alpha[k]:
            step = (moved - alpha[k]) * y[k]
            _step(weights, values, rows[k], step * scales[k])
            bias += stiffness * step
            alpha[k] = moved
            worst = max(worst, abs(gradient))
        elif abs(gradient) > slack:
            continue
        active[kept] = k
        kept += 1
    return kept, worst, bias


@inlined
def _product(weights: FloatArray, values: Array, row: int) -> np.float32:
    """w . values[row]."""
    total = np.float32(0)
    for d in range(len(weights)):
        total += weights[d] * np.float32(values[row, d])
    return total


@inlined
def _step(weights: FloatArray, values: Array, row: int, amount: float) -> None:
    """w += amount * values[row]."""
    factor = np.float32(amount)
    for d in range(len(weights)):
        weights[d] += factor * np.float32(values[row, d])


@vectorised
def _shuffle(items: IntArray, seed: int) -> None:
    state = np.uint64(seed)
    for last in range(len(items) - 1, 0, -1):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)  # Knuth's MMIX generator
        other = np.int64(state >> np.uint64(33)) % (last + 1)
        items[last], items[other] = items[other], items[last]
