"""Iterated weighted least squares for a machine on a basis (Solera-Ureña et al., 2012, section III-D).

Each step solves  min 1/2 |w|^2 + 1/2 sum(a_i e_i^2)  with  a_i = C / (e_i y_i)  inside the margin and 0 outside.
The paper's 2C would give the SVM of twice the cost. The step is taken in the coefficients of the rows inside the
margin, which are far fewer than the centroids, and a line search keeps it from oscillating.
"""

import numpy as np
import scipy.linalg

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.svm.embedding import Coordinates
from asrkit.svm.problems import Problem, Solution, with_folds

_FIRST_SET = 200
_MOST_ROUNDS = 200
_STEPS_PER_ROUND = 12


def solve_wls(problem: Problem, coordinates: Coordinates) -> Solution:
    phi, y = coordinates.values[problem.rows], problem.y.astype(np.float64)

    def fit(training: IntArray, testing: IntArray) -> Solution:
        working = np.concatenate([_spread(training[y[training] == side], _FIRST_SET // 2) for side in (1, -1)])
        beta, bias, floor = np.zeros(len(working)), 0.0, 0.5
        for _ in range(_MOST_ROUNDS):
            gram = (phi[working] @ phi[working].T).astype(np.float64)
            beta, bias, settled = _iterate(gram, y[working], beta, bias, problem.cost, floor)
            weights = beta.astype(np.float32) @ phi[working]
            error = 1 - y * (phi @ weights + bias)
            outside = np.setdiff1d(training[error[training] > 0], working)
            if settled and not len(outside) and floor <= problem.tolerance:
                break
            keep = (error[working] > -0.1) | (np.abs(beta) > 1e-6 * problem.cost)
            outside = outside[np.argsort(-error[outside])[: len(working)]]
            working, beta = np.append(working[keep], outside), np.append(beta[keep], np.zeros(len(outside)))
            floor = max(floor / 3, problem.tolerance)
        return Solution(np.zeros(0, np.int64), weights, bias, phi[testing] @ weights + bias)

    return with_folds(problem, fit)


def _spread(rows: IntArray, most: int) -> IntArray:
    return rows[:: max(1, len(rows) // most)]


def _iterate(
    gram: FloatArray, y: FloatArray, beta: FloatArray, bias: float, cost: float, floor: float
) -> tuple[FloatArray, float, bool]:
    """Take a few steps. `floor` bounds the weights at C / floor, which rounds the hinge's corner over that width."""
    for _ in range(_STEPS_PER_ROUND):
        output = gram @ beta
        error = 1 - y * (output + bias)
        inside = np.flatnonzero(error > 0)
        target, target_bias = np.zeros_like(beta), bias
        if len(inside):
            system = gram[np.ix_(inside, inside)] + np.diag(np.maximum(error[inside], floor) / cost)
            fitted, constant = scipy.linalg.lu_solve(
                scipy.linalg.lu_factor(system, check_finite=False), np.column_stack([y[inside], np.ones(len(inside))])
            ).T
            target_bias = fitted.sum() / constant.sum()
            target[inside] = fitted - target_bias * constant
        direction = target - beta
        moved = gram @ direction
        rise = y * (moved + target_bias - bias)
        if np.abs(rise).max() < floor / 5:
            return target, target_bias, True
        low, high = 0.0, 4.0
        for _ in range(24):  # Bisect on the slope of the objective, which is convex along the step.
            length = (low + high) / 2
            slope = direction @ (output + length * moved) - cost * np.clip((error - length * rise) / floor, 0, 1) @ rise
            low, high = (length, high) if slope < 0 else (low, length)
        beta, bias = beta + high * direction, bias + high * (target_bias - bias)
    return beta, bias, False
