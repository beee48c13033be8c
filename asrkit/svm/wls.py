"""Iterated weighted least squares for a machine on a basis (Solera-Ureña et al., 2012, section III-D).

Each step solves  min 1/2 |w|^2 + 1/2 sum(a_i e_i^2)  with  a_i = C / (e_i y_i)  inside the margin and 0 outside.
The paper's 2C would give the SVM of twice the cost. The step is taken in the coefficients of the rows inside the
margin, which are far fewer than the centroids, and a line search keeps it from oscillating.
"""

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.svm.nystroem import Coordinates
from asrkit.svm.problems import Problem, Solution, with_folds

_FIRST_SET = 200
_MOST_ROUNDS = 200
_STEPS_PER_ROUND = 12
_LENGTHS = np.geomspace(1e-5, 4, 96)


def solve_wls(problem: Problem, coordinates: Coordinates) -> Solution:
    phi = coordinates.values[problem.rows]
    y = problem.y.astype(np.float64)

    def fit(training: IntArray, testing: IntArray) -> Solution:
        weights, bias = _train(phi, y, training, problem.cost, problem.tolerance)
        return Solution(np.zeros(0, np.int64), weights, bias, phi[testing] @ weights + bias)

    return with_folds(problem, fit)


def _train(
    phi: FloatArray, y: FloatArray, training: IntArray, cost: float, tolerance: float
) -> tuple[FloatArray, float]:
    """The weights [r] and bias for the `training` rows of `phi` [n, r], by way of a working set of those rows."""
    sides = [training[y[training] == label] for label in (1, -1)]
    working = np.concatenate([side[:: max(1, 2 * len(side) // _FIRST_SET)] for side in sides])
    beta = np.zeros(len(working))
    bias = 0.0
    floor = 0.5
    for _ in range(_MOST_ROUNDS):
        gram = (phi[working] @ phi[working].T).astype(np.float64)
        beta, bias, settled = _iterate(gram, y[working], beta, bias, cost, floor)
        weights = beta.astype(np.float32) @ phi[working]
        error = 1 - y * (phi @ weights + bias)
        violators = np.setdiff1d(training[error[training] > 0], working)
        if settled and not len(violators) and floor <= tolerance:
            break
        keep = (error[working] > -0.1) | (np.abs(beta) > 1e-6 * cost)
        worst_first = violators[np.argsort(-error[violators])]
        newcomers = worst_first[: len(working)]
        working = np.append(working[keep], newcomers)
        beta = np.append(beta[keep], np.zeros(len(newcomers)))
        floor = max(floor / 3, tolerance)
    return weights, bias


def _iterate(
    gram: FloatArray, y: FloatArray, beta: FloatArray, bias: float, cost: float, floor: float
) -> tuple[FloatArray, float, bool]:
    """Take a few steps. Returns the coefficients, the bias, and whether they have settled.

    `floor` bounds the weights at C / floor, which rounds the hinge's corner over that width.
    """
    for _ in range(_STEPS_PER_ROUND):
        output = gram @ beta
        error = 1 - y * (output + bias)
        inside = np.flatnonzero(error > 0)
        target = np.zeros_like(beta)
        target_bias = bias
        if len(inside):
            inverse_weights = np.maximum(error[inside], floor) / cost
            target[inside], target_bias = _least_squares(gram[np.ix_(inside, inside)], y[inside], inverse_weights)
        direction = target - beta
        moved = gram @ direction
        rise = y * (moved + target_bias - bias)
        if np.abs(rise).max() < floor / 5:
            return target, target_bias, True

        # The objective is convex along the step, so its slope rises with the length. Find where that is 0.
        hinge_slopes = np.clip((error - _LENGTHS[:, None] * rise) / floor, 0, 1)
        slopes = direction @ output + _LENGTHS * (direction @ moved) - cost * hinge_slopes @ rise
        length = np.interp(0.0, slopes, _LENGTHS)
        beta = beta + length * direction
        bias = bias + length * (target_bias - bias)
    return beta, bias, False


def _least_squares(gram: FloatArray, y: FloatArray, inverse_weights: FloatArray) -> tuple[FloatArray, float]:
    """Solve (K + diag(1 / a)) beta + b = y, with sum(beta) = 0, for beta [n] and b."""
    factors = scipy.linalg.lu_factor(gram + np.diag(inverse_weights), check_finite=False)
    fitted, constant = scipy.linalg.lu_solve(factors, np.column_stack([y, np.ones(len(y))])).T
    bias = fitted.sum() / constant.sum()
    return fitted - bias * constant, bias
