"""The exact solver: SMO on a small working set, and batched kernel rows to find who else belongs in it.

Most frames of a pair never come near the margin, so their rows of the kernel matrix are never computed. The machine
and its cross-validation folds start from zero, advance together and share every row.
"""

from collections.abc import Sequence

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit
from asrkit.runtime.progress import log
from asrkit.svm import smo
from asrkit.svm.kernel_rows import Block, KernelRows
from asrkit.svm.problems import Problem, Solution

_FIRST_SET = 320  # As many violators may join the set in a round. It may also double.
_LARGEST_SET = 4096
_LOOSENESS = 0.1  # While the gap is wider than this and violators wait outside, a round narrows it only to this share.
_REACH = 0.1  # A vector that misses violating by this, or by a third of the gap, joins too, which saves a round.
_MOST_ROUNDS = 2000
_LOOSEST_SHARED = 1e-3
_CROWD = 6  # Violators are a crowd when there are this many for each place.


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
    working = _likely_support(parts, y)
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


def _likely_support(parts: Sequence[Block], y: FloatArray) -> IntArray:
    """From each class, the vectors that lie furthest towards the other along the line between the means.

    A better guess saves only what it costs, since nine in ten of the rows that are computed are of support vectors.
    """
    sides = [np.flatnonzero(y == sign) for sign in (1, -1)]
    balance = (y > 0) / max(len(sides[0]), 1) - (y < 0) / max(len(sides[1]), 1)
    shares = np.split(balance.astype(np.float32), np.cumsum([len(part.x) for part in parts[:-1]], dtype=int))
    line = sum(share @ part.x for part, share in zip(parts, shares))
    margins = y * np.concatenate([part.x @ line for part in parts])
    return np.sort(np.concatenate([side[np.argsort(margins[side])[: _FIRST_SET // 2]] for side in sides]))


def _next_working_set(violations: FloatArray, beta: FloatArray, previous: IntArray, costs: FloatArray) -> IntArray:
    """The support vectors and the worst violators.

    When those are too many, the rest wait outside. A step needs one variable to rise and one to fall, so the set then
    takes the worst of each kind, with the free vectors of the last set, which keeps the search from zigzagging.
    """
    chosen = np.any(beta != 0, axis=0)
    places = max(_FIRST_SET, int(np.count_nonzero(chosen)))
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
