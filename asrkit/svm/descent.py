"""Dual coordinate descent (Hsieh et al., 2008) for a machine on a basis.

    minimise 1/2 |w|^2 + C sum(max(0, 1 - y (w.phi + b)))

The bias is free, as in LIBSVM: the dual's constraint sum(y alpha) = 0 is met by the method of multipliers, whose
multiplier is b. Coordinates are int8 and weights int16, which a processor multiplies several times as fast as floats,
and rows far from the margin are dropped.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import inlined, jit, vectorised
from asrkit.svm import integer_rows
from asrkit.svm.embedding import Coordinates
from asrkit.svm.problems import Problem, Solution

_MOST_EPOCHS = 1000
_FAR = 0.5  # A row this far outside the margin is not expected to become a support vector.
_LARGEST_BYTE = 127
_LARGEST_WEIGHT = 32_500  # Under int16's limit by more than a step's rounding
_LEAST_ROOM = 8192
_MOST_SHIFT = 15
_UNIT, _ROOM = range(2)


class _Data(NamedTuple):
    """Row k of the problem has phi = scales[k] * values[rows[k]], |phi|^2 = norms[k], label y[k] and C = costs[k]."""

    values: Array
    rows: IntArray
    scales: FloatArray
    norms: FloatArray
    y: FloatArray
    costs: FloatArray


class _Weights(NamedTuple):
    """w = state[_UNIT] * values. No value would overflow if it grew by state[_ROOM]."""

    values: Array
    state: FloatArray


def solve_descent(problem: Problem, phi: Coordinates, rng: np.random.Generator) -> Solution:
    rows = problem.rows
    data = _Data(phi.values, rows, phi.scales[rows], phi.norms[rows], problem.y, problem.costs)
    seed = int(rng.integers(1 << 31))
    weights, bias, held_out = _solve_with_folds(data, problem.training_sets(), problem.tolerance, seed)
    return Solution(np.zeros(0, np.int64), weights[: phi.width], bias, held_out)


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
        fold_weights = _rounded(np.zeros_like(weights), data)
        fold_alpha = np.zeros(n)
        fold_bias = _descend(data, training, fold_weights, 0.0, fold_alpha, excess, tolerance, seed + fold, True)
        testing = np.flatnonzero(~members[fold])
        for place, k in enumerate(testing):
            held_out[k] = _product(fold_weights, data, testing, place) + fold_bias
            excess[k] = data.y[k] * held_out[k] - 1
        near |= (fold_alpha > 0) | (excess < _FAR / 2)
        weights += fold_weights.values * np.float32(fold_weights.state[_UNIT] / folds)
        bias += fold_bias / folds
        alpha += fold_alpha / folds
    final = _rounded(weights, data)
    bias = _descend(data, np.flatnonzero(near), final, bias, alpha, excess, tolerance, seed, False)
    return final.values * np.float32(final.state[_UNIT]), bias, held_out


@jit
def _rounded(weights: FloatArray, data: _Data) -> _Weights:
    """In units so fine that a first step fills a quarter of the range. `_step` coarsens them as the weights grow."""
    first_step = min(data.costs.mean(), 1 / (data.norms.mean() + 1e-9))
    unit = max(first_step * data.scales.mean() / 64, 2 * np.abs(weights).max() / _LARGEST_WEIGHT)
    return _Weights(np.rint(weights / unit).astype(np.int16), np.array([unit, 0.0]))


@jit
def _descend(
    data: _Data,
    candidates: IntArray,
    weights: _Weights,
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
    # An error under this many units gives a step that rounding would lose.
    resolution = 2 * (data.norms.mean() + stiffness) / (_LARGEST_BYTE * data.scales.mean())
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
        allowed = max(tolerance if checks else rough, resolution * weights.state[_UNIT])
        if max(worst, abs(imbalance)) >= allowed:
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
    weights: _Weights,
    bias: float,
    alpha: FloatArray,
    excess: FloatArray,
    stiffness: float,
    slack: float,
) -> tuple[int, float, float]:
    """One step on each active row. Moves those worth another to the front; returns their count and the worst error."""
    values, rows, scales, norms, y, costs = data
    kept = 0
    worst = 0.0
    for place, k in enumerate(active):
        gradient = y[k] * (_product(weights, data, active, place) + bias) - 1
        excess[k] = gradient
        moved = min(max(alpha[k] - gradient / (norms[k] + stiffness), 0.0), costs[k])
        if moved != alpha[k]:
            step = (moved - alpha[k]) * y[k]
            _step(weights, values[rows[k]], step * scales[k])
            bias += stiffness * step
            alpha[k] = moved
            worst = max(worst, abs(gradient))
        elif abs(gradient) > slack:
            continue
        active[kept] = k
        kept += 1
    return kept, worst, bias


@inlined
def _product(weights: _Weights, data: _Data, order: IntArray, place: int) -> float:
    """w.phi of the row at a `place` in the `order` in which rows are visited."""
    k = order[place]
    following = order[min(place + 1, len(order) - 1)]
    total = integer_rows.dot(weights.values, data.values[data.rows[k]], data.values[data.rows[following]])
    return weights.state[_UNIT] * data.scales[k] * total


@inlined
def _step(weights: _Weights, row: Array, amount: float) -> None:
    """w += amount * row. In units, the amount is rounded to seven bits and a power of two."""
    values, state = weights
    change = _LARGEST_BYTE * abs(amount)
    while change / state[_UNIT] >= min(state[_ROOM], _LARGEST_BYTE**2):
        _make_room(weights, change)
    factor = amount / state[_UNIT]
    state[_ROOM] -= 1.01 * change / state[_UNIT] + 1  # With what rounding may add.
    shift = 0
    while 2 * abs(factor) <= _LARGEST_BYTE and shift < _MOST_SHIFT:
        factor *= 2
        shift += 1
    integer_rows.add(values, row, np.int16(np.rint(factor)), np.int16(shift))


@vectorised
def _make_room(weights: _Weights, change: float) -> None:
    """Measure the room that is left, and double the unit if that is little, or if a `change` of a weight is large."""
    values, state = weights
    largest = np.int16(0)
    for d in range(len(values)):
        largest = np.int16(max(largest, np.int16(abs(values[d]))))
    state[_ROOM] = _LARGEST_WEIGHT - largest
    if state[_ROOM] < _LEAST_ROOM or change / state[_UNIT] >= _LEAST_ROOM:
        for d in range(len(values)):
            values[d] = (values[d] + 1) >> 1
        state[_UNIT] *= 2
        state[_ROOM] += largest // 2


@vectorised
def _shuffle(items: IntArray, seed: int) -> None:
    state = np.uint64(seed)
    for last in range(len(items) - 1, 0, -1):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)  # Knuth's MMIX generator
        other = np.int64(state >> np.uint64(33)) % (last + 1)
        items[last], items[other] = items[other], items[last]
