"""Core and ball vector machines (Tsang et al., 2005 and 2007), for classes too large for the exact solver.

Both solve the SVM with squared slack as an enclosing ball under the kernel

    k~(i, j) = y_i y_j (k(x_i, x_j) + 1) + [i = j] / C,

whose diagonal must be constant. The centre is sum(alpha_i phi~_i) with alpha on the simplex, and a point lies further
from it the smaller (K~ alpha)_i is. Neither looks at every point: each round draws a fresh random batch.
"""

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.jit import jit
from asrkit.svm import smo
from asrkit.svm.problems import Problem, Solution, with_folds

_BATCH = 2048
_BALL_BATCH = 64
_MOST_ROUNDS = 400


def solve_ball(problem: Problem, solver: str, max_core: int, rng: np.random.Generator) -> Solution:
    """`solver` is "cvm" or "bvm". Each finds a core set of at most `max_core` points, and its alpha."""
    find_ball = _grow_core if solver == "cvm" else _move_ball

    def fit(training: IntArray, testing: IntArray) -> Solution:
        (own_rng,) = rng.spawn(1)  # How much one fold draws depends on labels that the next must not see.
        core, alpha = find_ball(problem, training, max_core, own_rng)
        alpha = alpha * alpha.sum() / (alpha @ _pull(problem, core, core, alpha) + alpha @ alpha / problem.cost)
        order = np.argsort(core)
        weights = (alpha * problem.y[core]).astype(np.float32)
        shift = 0.0
        if solver == "bvm":  # Its bias is less settled than its weights, so it is centred afresh.
            batch = own_rng.choice(training, min(_BATCH, len(training)), replace=False)
            shift = float(np.mean(problem.y[batch] * (1 - _pull(problem, batch, core, alpha))))
        held_out = problem.y[testing] * _pull(problem, testing, core, alpha) + shift
        return Solution(core[order], weights[order], float(weights.sum()) + shift, held_out)

    return with_folds(problem, fit)


def _affine(problem: Problem, a: IntArray, b: IntArray) -> FloatArray:
    """k + 1 [A, B]."""
    return problem.kernel(problem.x[problem.rows[a]], problem.x[problem.rows[b]]) + np.float32(1)


def _gram(problem: Problem, points: IntArray) -> FloatArray:
    """K~ [n, n]."""
    gram = _affine(problem, points, points) * problem.y[points] * problem.y[points, None]
    gram[np.diag_indices(len(points))] += 1 / problem.cost
    return gram


def _pull(problem: Problem, points: IntArray, core: IntArray, alpha: FloatArray) -> FloatArray:
    """(K~ alpha) at `points`, leaving out the diagonal's 1 / C."""
    weights = (alpha * problem.y[core]).astype(np.float32)
    parts = np.array_split(points, 1 + len(points) // _BATCH)
    return problem.y[points] * np.concatenate([_affine(problem, part, core) @ weights for part in parts])


def _grow_core(
    problem: Problem, members: IntArray, max_core: int, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """CVM: add the batch's furthest outsiders to the core set, and solve the smallest ball around it again.

    Alpha is scaled to keep the margin near 1, where float32 resolves it and the tolerance means what it does in SMO.
    """
    tolerance = problem.tolerance
    max_core = min(max_core, smo.MOST_VARIABLES)
    labels = problem.y[members]
    core = np.array([members[labels == side][0] for side in (1, -1)])
    alpha = np.ones(2, np.float32)
    for _ in range(_MOST_ROUNDS):
        gram = _gram(problem, core)
        residual = -(gram @ alpha)
        smo.optimise(gram, residual, alpha, np.zeros_like(alpha), np.full_like(alpha, 1e9), tolerance / 2)
        margin = -(alpha @ residual) / alpha.sum()
        core = core[alpha > 0]
        alpha = alpha[alpha > 0] / margin
        batch = np.setdiff1d(rng.choice(members, min(_BATCH, len(members)), replace=False), core)
        pull = _pull(problem, batch, core, alpha)
        room = min(max_core - len(core), max(8, len(core) // 2))
        furthest_first = np.argsort(pull)[:room]
        outside = batch[furthest_first[pull[furthest_first] < 1 - tolerance]]
        nearly_full = max_core - len(core) < max_core // 50
        if not len(outside) or nearly_full:
            break
        core = np.append(core, outside)
        alpha = np.append(alpha, np.zeros(len(outside), np.float32))
    return core, alpha


def _move_ball(
    problem: Problem, members: IntArray, max_core: int, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """BVM: keep the radius at sqrt(k~(i, i)), and move the centre just far enough to cover each outsider.

    The slack is small from the start. One that shrinks by stages, as in the paper, admits only the furthest points, and
    where classes overlap those lie among the wrong class. Each move also tips the machine, so the centres are averaged.
    """
    squared_radius = 2 + 1 / problem.cost
    alpha = np.zeros(len(problem.y))
    alpha[members[0]] = 1.0
    squared_norm = squared_radius
    total = alpha / squared_norm
    for _ in range(4 * _MOST_ROUNDS):
        core = np.flatnonzero(alpha)
        batch = rng.choice(members, min(_BALL_BATCH, len(members)), replace=False)
        pull = _pull(problem, batch, core, alpha[core]) + alpha[batch] / problem.cost
        slack = problem.tolerance * squared_norm
        outside = np.flatnonzero(squared_norm - 2 * pull > slack)[: max_core - len(core)]
        if not len(outside):
            break
        gram = _gram(problem, batch[outside])
        shrink, added, squared_norm = _cover(gram, pull[outside], squared_norm, squared_radius, slack)
        alpha *= shrink
        alpha[batch[outside]] += added
        total += alpha / squared_norm
    return np.flatnonzero(total), total[total > 0]


@jit
def _cover(
    gram: FloatArray, pull: FloatArray, squared_norm: float, squared_radius: float, slack: float
) -> tuple[float, FloatArray, float]:
    """Cover a batch, furthest point first. Returns the old centre's weight, the batch's weights, and |centre|^2."""
    shrink = 1.0
    added = np.zeros(len(pull))
    for _ in range(4 * len(pull)):
        k = np.argmin(pull)
        excess = squared_norm - 2 * pull[k]
        if excess <= slack:
            break
        keep = np.sqrt(squared_radius / (squared_radius + excess))
        squared_norm = keep**2 * squared_norm + 2 * keep * (1 - keep) * pull[k] + (1 - keep) ** 2 * squared_radius
        pull = keep * pull + (1 - keep) * gram[k]
        shrink *= keep
        added *= keep
        added[k] += 1 - keep
    return shrink, added, squared_norm
