"""A fold's labels must not reach its held-out decisions, on which the sigmoids, the tying and the search rely."""

import numpy as np
import pytest

from asrkit.runtime.executor import Executor
from asrkit.svm.ball_machine import solve_ball
from asrkit.svm.coordinate_descent import solve_descent
from asrkit.svm.exact import solve_exact
from asrkit.svm.kernel_rows import Block
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.libsvm_solver import solve_libsvm
from asrkit.svm.nystroem import Embedding
from asrkit.svm.problems import Problem
from asrkit.svm.wls import solve_wls

ROWS = 450
KERNEL = Kernel("rbf", 0.2)
X = np.random.default_rng(0).standard_normal((ROWS, 6), np.float32)
Y = np.sign(X[:, 0] + np.random.default_rng(1).standard_normal(ROWS, np.float32))
FOLDS = np.arange(ROWS) % 3


def held_out(solver, y, tolerance, folds=FOLDS):
    problem = Problem(X, np.arange(ROWS), y, folds, KERNEL, 2.0, tolerance)
    rng = np.random.default_rng(0)

    def embedded(dtype):
        return Embedding(Basis(KERNEL, X[:200])).embed_all(X, dtype, Executor(1), None)

    solvers = {
        "smo": lambda: solve_exact(problem, [Block.of(X)], 10**7),
        "libsvm": lambda: solve_libsvm(problem, 10**7),
        "cvm": lambda: solve_ball(problem, "cvm", 200, rng),
        "bvm": lambda: solve_ball(problem, "bvm", 200, rng),
        "dcd": lambda: solve_descent(problem, embedded(np.int8), rng),
        "wls": lambda: solve_wls(problem, embedded(np.float32)),
    }
    return solvers[solver]().held_out


def change_in_decisions(solver, tolerance):
    """The most that a decision in the middle fold moves when all of that fold's labels are reversed."""
    fold = FOLDS == 1
    before = held_out(solver, Y, tolerance)
    after = held_out(solver, np.where(fold, -Y, Y), tolerance)
    assert np.abs(before - after)[~fold].max() > 0.1  # The other folds do train on them.
    return np.abs(before - after)[fold].max()


@pytest.mark.parametrize("tolerance", [0.1, 0.8])
@pytest.mark.parametrize("solver", ["smo", "libsvm", "cvm", "bvm", "dcd", "wls"])
def test_a_folds_labels_do_not_change_its_decisions(solver, tolerance):
    assert change_in_decisions(solver, tolerance) == 0


def test_folds_that_share_a_working_set_differ_only_as_much_as_the_tolerance_allows():
    assert change_in_decisions("smo", 1e-3) < 5e-3


def test_folds_solved_alone_match_libsvms():
    np.testing.assert_allclose(held_out("smo", Y, 2e-3), held_out("libsvm", Y, 1e-4), atol=0.01)


@pytest.mark.parametrize("solver", ["smo", "dcd"])
def test_a_fold_that_leaves_nothing_to_train_on_is_undecided(solver):
    assert not held_out(solver, Y, 0.1, np.zeros(ROWS, int)).any()
