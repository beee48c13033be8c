"""A cheap guess at which vectors will be support vectors, from which the exact solver starts.

Around a centre m, with z = x - m and the height h = exp(-gamma |z|^2), the RBF kernel's Taylor series begins

    k(a, b) = h_a h_b (1 + 2 gamma z_a . z_b + ...)

which is a linear kernel. The rest of the series is kept only on the diagonal. A few epochs of dual coordinate descent
on that kernel take no kernel value, and rank the vectors nearly as the exact machine does.
"""

from collections.abc import Sequence

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.jit import vectorised
from asrkit.svm.kernel_rows import Block
from asrkit.svm.problems import Problem

_EPOCHS = 4
_FAR = 0.4  # A vector this far outside the margin is not visited again.
_BIAS = 0.1  # A constant in the kernel, which stands for the bias.


def rough_margins(problem: Problem, parts: Sequence[Block], y: FloatArray) -> FloatArray:
    """Estimates [n] of y f(x), fitted to a quarter of the rows and then to those near that margin.

    Rows whose label in `y` is 0 take no part.
    """
    centre = sum(part.mean for part in parts) / np.float32(len(parts))
    squares = np.concatenate([part.norms - part.x @ (2 * centre) for part in parts]) + centre @ centre
    # A wide RBF kernel stands in for the other kinds.
    gamma = problem.kernel.gamma if problem.kernel.kind == "rbf" else 0.5 / max(float(squares.mean()), 1e-12)
    exponents = gamma * np.maximum(squares, 0)
    order = np.random.default_rng(0).permutation(np.flatnonzero(y))
    visited = order[::4]
    alpha = np.zeros(len(y))
    weights = np.zeros(len(centre) + 2, np.float32)
    for _ in range(2):
        _descend(problem.x, problem.rows, y, problem.costs, centre, gamma, exponents, visited, alpha, weights)
        slopes, level, bias = weights[:-2], weights[-2], weights[-1]
        products = np.concatenate([part.x @ slopes for part in parts])
        margins = y * (np.exp(-exponents) * (products + (level - centre @ slopes)) + bias)
        visited = order[(margins < 1 + _FAR)[order]]
    return margins


@vectorised
def _descend(
    x: FloatArray,
    rows: IntArray,
    y: FloatArray,
    costs: FloatArray,
    centre: FloatArray,
    gamma: float,
    exponents: FloatArray,
    visited: IntArray,
    alpha: FloatArray,
    weights: FloatArray,
) -> None:
    """Improve `alpha` and `weights` in place, where f(x) = h (weights[:-2] . z + weights[-2]) + weights[-1]."""
    for epoch in range(1, _EPOCHS + 1):
        stays = np.ones(len(visited), np.bool_)
        for place, k in enumerate(visited):
            row = rows[k]
            product = weights[-2]
            for d in range(len(centre)):
                product += weights[d] * (x[row, d] - centre[d])
            height = np.exp(-exponents[k])
            excess = y[k] * (height * product + weights[-1]) - 1
            if excess > 0 and alpha[k] == 0:
                stays[place] = excess < _FAR / epoch
                continue
            rest = 1 - height**2 * (1 + 2 * exponents[k])
            moved = min(max(alpha[k] - (excess + rest * alpha[k]) / (1 + _BIAS), 0.0), costs[k])
            step = (moved - alpha[k]) * y[k]
            alpha[k] = moved
            factor = np.float32(2 * gamma * step * height)
            for d in range(len(centre)):
                weights[d] += factor * (x[row, d] - centre[d])
            weights[-2] += step * height
            weights[-1] += step * _BIAS
        visited = visited[stays]
