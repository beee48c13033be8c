"""The exact solver: SMO on a small working set, and batched kernel rows to find who else belongs in it.

Most frames of a pair never come near the margin, so their rows of the kernel matrix are never computed. A rough
machine picks the first set. The exact machine and its folds then start from zero, advance together and share every row.
"""

from collections.abc import Sequence

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit, vectorised
from asrkit.runtime.progress import log
from asrkit.svm import smo
from asrkit.svm.kernel_rows import Block, KernelRows
from asrkit.svm.problems import Problem, Solution

_NEAR = 1.2  # The first working set has the vectors whose rough y f(x) is below this.
_FEWEST_PLACES = 192  # For violators that join the set in a round. It may also double.
_LARGEST_SET = 4096
_LOOSENESS = 0.1  # While the gap is wider than this and violators wait outside, a round narrows it only to this share.
_REACH = 0.1  # A vector that misses violating by this, or by a third of the gap, joins too, which saves a round.
_MOST_ROUNDS = 2000
_LOOSEST_SHARED = 1e-3
_CROWD = 6  # Violators are a crowd when there are this many for each place.

_EPOCHS = 4  # Of the rough machine.
_FAR = 0.4  # It does not visit a vector again that is this far outside its margin.
_BIAS = 0.1  # A constant in its kernel, which stands for the bias.


def solve_exact(problem: Problem, parts: Sequence[Block], cache_bytes: int) -> Solution:
    """A shared working set is chosen with every label, and a fold's machine forgets that only near its optimum.

    So under a loose tolerance each fold is solved alone.
    """
    members = problem.training_sets()
    together = [members] if problem.tolerance <= _LOOSEST_SHARED else np.split(members, len(members))
    results = [_solve_together(problem, sets, parts, cache_bytes) for sets in together]
    beta, bias, decisions = (np.concatenate(arrays) for arrays in zip(*results))
    support = np.flatnonzero(beta[0])
    held_out = (decisions * ~members).sum(axis=0)
    return Solution(support, beta[0, support], float(bias[0]), held_out)


def _solve_together(
    problem: Problem, members: BoolArray, parts: Sequence[Block], cache_bytes: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """beta = y * alpha [P, n], biases [P] and decisions [P, n] for the training sets `members` [P, n].

    Each starts from zero, and the bounds on beta hold it there outside the set. `residual` is y - K beta.
    """
    y = problem.y * members.any(axis=0)  # Labels that no set trains on are not looked at.
    costs = problem.costs.astype(np.float32)
    upper = members * np.maximum(y, 0) * costs
    lower = members * np.minimum(y, 0) * costs
    beta = np.zeros_like(upper)
    residual = np.tile(y, (len(members), 1))
    if not y.any():
        return beta, np.zeros(len(members), np.float32), np.zeros_like(beta)
    rows = KernelRows(problem, parts, cache_bytes)
    margins = _rough_margins(problem, parts, y)
    near = max(_NEAR, margins[y != 0].min() + 0.1)
    working = np.sort(_violators((near - margins) * (y != 0), _LARGEST_SET // 2))
    tolerance = _LOOSENESS / 2 if len(working) < np.count_nonzero(y) else 0
    for _ in range(_MOST_ROUNDS):
        working, gram = rows.square(working)
        change = _improve(gram, working, residual, beta, lower, upper, max(tolerance, 0.9 * problem.tolerance))
        moved = change.any(axis=1)
        rows.subtract(residual, change[moved], working[moved])
        bias, gap, violations = _violations(residual, beta, lower, upper)
        if gap < problem.tolerance:
            break
        reach = np.float32(min(_REACH, gap / 3))
        working = _next_working_set(violations + reach, beta, working, costs)
        some_wait = np.count_nonzero(violations > 0) > np.count_nonzero(violations[:, working] > 0)
        tolerance = _LOOSENESS * gap if gap > _LOOSENESS and some_wait else 0
    else:
        log.warning("a machine stopped %.2g short of its optimum. Scale its features, or lower C.", gap)
    decisions = y - residual + bias[:, None]
    return beta, bias, decisions


def _next_working_set(violations: FloatArray, beta: FloatArray, previous: IntArray, costs: FloatArray) -> IntArray:
    """The support vectors and the worst violators.

    When those are too many, the rest wait outside. A step needs one variable to rise and one to fall, so the set then
    takes the worst of each kind, with the free vectors of the last set, which keeps the search from zigzagging.
    """
    chosen = np.any(beta != 0, axis=0)
    places = max(_FEWEST_PLACES, int(np.count_nonzero(chosen)))
    chosen[_violators(violations.max(axis=0) * ~chosen, places)] = True
    if np.count_nonzero(chosen) <= _LARGEST_SET:
        return np.flatnonzero(chosen)
    size = np.abs(beta[:, previous])
    free = previous[((size > 0) & (size < costs[previous])).any(axis=0)]
    kept = free[:: 1 + 2 * len(free) // _LARGEST_SET]
    room = (_LARGEST_SET - len(kept)) // 2
    return np.unique(np.concatenate([kept, _violators(violations[0], room), _violators(violations[1], room)]))


def _violators(violation: FloatArray, most: int) -> IntArray:
    """The worst. Among a crowd those are near copies, which one step would settle, so half are then drawn from all."""
    order = np.flatnonzero(violation > 0)
    if len(order) <= most:
        return order
    order = order[np.argsort(-violation[order])]
    if len(order) <= _CROWD * most:
        return order[:most]
    half = most // 2
    stride = 2 * len(order) // most + 1
    return np.append(order[:half], order[half::stride])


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


def _violations(
    residual: FloatArray, beta: FloatArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """Each problem's bias [P], the widest optimality gap, and each vector's urge [2, n] to rise and to fall."""
    rising = residual + (beta >= upper) * np.float32(NEVER)
    falling = residual - (beta <= lower) * np.float32(NEVER)
    top = rising.max(axis=1)
    bottom = falling.min(axis=1)
    is_free = rising == falling
    free = is_free.sum(axis=1, dtype=np.float32)
    # With no free vector, the bias lies between the two. A fold that leaves one class to train on takes its label.
    between = np.where(top - bottom > NEVER / 2, (top + bottom) / 2, np.sign(top + bottom))
    bias = np.where(free > 0, np.einsum("pn,pn->p", residual, is_free) / np.maximum(free, 1), between)
    urges = [(rising - bias[:, None]).max(axis=0), (bias[:, None] - falling).max(axis=0)]
    return bias, float((top - bottom).max()), np.array(urges)


def _rough_margins(problem: Problem, parts: Sequence[Block], y: FloatArray) -> FloatArray:
    """Estimates [n] of y f(x), fitted to a quarter of the rows and then to those near that margin.

    Around a centre m, with z = x - m and the height h = exp(-gamma |z|^2), the RBF kernel's Taylor series begins with a
    linear kernel: k(a, b) = h_a h_b (1 + 2 gamma z_a . z_b + ...). The rest is kept only on the diagonal. A few epochs
    of dual coordinate descent on that take no kernel value. Rows whose label in `y` is 0 take no part.
    """
    centre = np.mean([part.mean for part in parts], axis=0)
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
