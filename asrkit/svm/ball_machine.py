"""Core and ball vector machines (Tsang et al., 2005 and 2007), for classes too large for the exact solver.

Both solve the SVM with squared slack as an enclosing ball under the kernel

    k~(i, j) = y_i y_j (k(x_i, x_j) + 1) + [i = j] / C,

whose diagonal must be constant. The centre is sum(alpha_i phi~_i) with alpha on the simplex, and a point lies further
from it the smaller (K~ alpha)_i is. Neither looks at every point: each round draws a fresh random batch.
"""

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.jit import jit
from asrkit.svm import smo
from asrkit.svm.problems import Problem, Solution, with_folds

_BATCH = 2048
_MOST_ROUNDS = 400


class _Points:
    """The rows of a problem that train one machine, as points in the space of k~."""

    def __init__(self, problem: Problem, members: IntArray) -> None:
        self.problem = problem
        self.members = members

    def draw(self, rng: np.random.Generator, most: int = _BATCH) -> IntArray:
        return rng.choice(self.members, min(most, len(self.members)), replace=False)

    def affine(self, a: IntArray, b: IntArray) -> FloatArray:
        """k + 1 [A, B]."""
        x = self.problem.x
        rows = self.problem.rows
        return self.problem.kernel(x[rows[a]], x[rows[b]]) + np.float32(1)

    def gram(self, points: IntArray) -> FloatArray:
        """K~ [n, n]."""
        y = self.problem.y[points]
        gram = self.affine(points, points) * y * y[:, None]
        gram[np.diag_indices(len(points))] += 1 / self.problem.cost
        return gram

    def pull(self, points: IntArray, core: IntArray, alpha: FloatArray) -> FloatArray:
        """(K~ alpha) at `points`, leaving out the diagonal's 1 / C."""
        y = self.problem.y
        weights = (alpha * y[core]).astype(np.float32)
        return y[points] * (self.affine(points, core) @ weights)


def solve_ball(problem: Problem, solver: str, max_core: int, rng: np.random.Generator) -> Solution:
    """`solver` is "cvm" or "bvm". Each finds a core set of at most `max_core` points, and its alpha."""
    find_ball = _grow_core if solver == "cvm" else _move_ball

    def fit(training: IntArray, testing: IntArray) -> Solution:
        points = _Points(problem, training)
        (own_rng,) = rng.spawn(1)  # How much one fold draws depends on labels that the next must not see.
        core, alpha = find_ball(points, max_core, own_rng)
        order = np.argsort(core)
        core = core[order]
        alpha = alpha[order]
        margin = alpha @ (points.pull(core, core, alpha) + alpha / problem.cost)
        weights = (alpha * problem.y[core] / margin).astype(np.float32)
        shift = 0.0
        if solver == "bvm":
            # Its last few steps can tip every decision one way, so its bias is centred afresh.
            batch = points.draw(own_rng)
            shift = float(np.mean(problem.y[batch] - points.affine(batch, core) @ weights))
        decisions = [points.affine(testing[part], core) @ weights + shift for part in blocks(len(testing), _BATCH)]
        held_out = np.concatenate([np.zeros(0), *decisions])
        bias = float(weights.sum()) + shift
        return Solution(core, weights, bias, held_out)

    return with_folds(problem, fit)


def _grow_core(points: _Points, max_core: int, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """CVM: add the batch's furthest outsiders to the core set, and solve the smallest ball around it again.

    Alpha is scaled to keep the margin near 1, where float32 resolves it and the tolerance means what it does in SMO.
    """
    tolerance = points.problem.tolerance
    max_core = min(max_core, smo.MOST_VARIABLES)
    labels = points.problem.y[points.members]
    core = np.array([points.members[labels == side][0] for side in (1, -1)])
    alpha = np.ones(2, np.float32)
    for _ in range(_MOST_ROUNDS):
        gram = points.gram(core)
        residual = -(gram @ alpha)
        lower = np.zeros_like(alpha)
        upper = np.full_like(alpha, 1e9)
        smo.optimise(gram, residual, alpha, lower, upper, tolerance / 2)
        margin = -(alpha @ residual) / alpha.sum()
        core = core[alpha > 0]
        alpha = alpha[alpha > 0] / margin
        batch = np.setdiff1d(points.draw(rng), core)
        pull = points.pull(batch, core, alpha)
        room = min(max_core - len(core), max(8, len(core) // 2))
        outsiders = int((pull < 1 - tolerance).sum())
        furthest_first = batch[np.argsort(pull)]
        outside = furthest_first[: min(room, outsiders)]
        nearly_full = max_core - len(core) < max_core // 50
        if not len(outside) or nearly_full:
            break
        core = np.append(core, outside)
        alpha = np.append(alpha, np.zeros(len(outside), np.float32))
    return core, alpha / alpha.sum()


def _move_ball(points: _Points, max_core: int, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """BVM: keep the radius at sqrt(k~(i, i)), and move the centre just far enough to cover each outsider.

    The slack epsilon halves whenever a batch has no outsider, until it is small beside the margin.
    """
    problem = points.problem
    squared_radius = 2 + 1 / problem.cost
    alpha = np.zeros(len(problem.y))
    alpha[points.members[0]] = 1.0
    squared_norm = squared_radius
    epsilon = 0.5
    for _ in range(4 * _MOST_ROUNDS):
        core = np.flatnonzero(alpha)
        batch = points.draw(rng, _BATCH // 4)
        pull = points.pull(batch, core, alpha[core]) + alpha[batch] / problem.cost
        slack = squared_radius * epsilon * (2 + epsilon)
        outside = squared_norm - 2 * pull > slack
        in_core = alpha[batch] > 0
        newcomers = np.cumsum(outside & (alpha[batch] == 0))
        outside &= in_core | (newcomers <= max_core - len(core))
        if outside.any():
            batch = batch[outside]
            gram = points.gram(batch)
            shrink, added, squared_norm = _cover(gram, pull[outside], squared_norm, squared_radius, slack)
            alpha *= shrink
            alpha[batch] += added
        elif slack > problem.tolerance * squared_norm:
            epsilon /= 2
        else:
            break
    return np.flatnonzero(alpha), alpha[alpha > 0]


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
