import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.svm import SVC
from toy import blobs

from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.svm import exact
from asrkit.svm.basis import select_basis
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.options import BasisOptions, SvmOptions
from asrkit.svm.problems import CodeMatrix, Samples, one_versus_one, one_versus_rest
from asrkit.svm.training import train_machines, train_on_local_bases

GAMMA = 0.1


def train(samples, basis=None, jobs=1, codes=one_versus_one, **options):
    options = options if basis else {"gamma": GAMMA} | options
    return train_machines(samples, codes(samples.counts > 0), SvmOptions(**options), Executor(jobs), basis)


def reference(samples, kernel="rbf", c=2.0):
    """scikit-learn's LIBSVM, whose positive side is the second class."""
    return SVC(C=c, kernel=kernel, gamma=GAMMA, coef0=1, tol=1e-5).fit(samples.x, -samples.labels)


@pytest.mark.parametrize("solver", ["smo", "libsvm"])
@pytest.mark.parametrize(("kernel", "theirs"), [("rbf", "rbf"), ("polynomial", "poly"), ("linear", "linear")])
def test_exact_solvers_find_libsvms_machine(solver, kernel, theirs):
    samples = blobs(2, 300, spread=1.5)
    fresh = blobs(2, 100, spread=1.5, seed=1).x
    ours = train(samples, kernel=kernel, solver=solver).decisions(fresh)[0]
    np.testing.assert_allclose(ours, reference(samples, theirs).decision_function(fresh), 0.01, 0.02)


def test_a_small_cache_and_working_set_give_the_same_machine(monkeypatch):
    samples = blobs(2, 700, spread=2.0)
    monkeypatch.setattr(exact, "_LARGEST_SET", 200)
    ours = train(samples, cache_mb=1).decisions(samples.x)[0]
    np.testing.assert_allclose(ours, reference(samples).decision_function(samples.x), atol=0.02)


def test_folds_and_sigmoids_agree_with_libsvms():
    samples = blobs(8, 80, spread=1.3)  # Enough classes for their own products to be shared.
    ours = train(samples)
    theirs = train(samples, solver="libsvm")
    np.testing.assert_allclose(ours.accuracy, theirs.accuracy, atol=0.01)
    np.testing.assert_allclose(ours.logits(samples.x), theirs.logits(samples.x), atol=0.1)


def test_class_matrices_that_do_not_all_fit_give_the_same_machines():
    samples = blobs(30, 130, spread=1.3)  # 2 MB of matrices
    held_in_turn = train(samples, gram_mb=1)
    none_held = train(samples, gram_mb=0)
    np.testing.assert_allclose(held_in_turn.decisions(samples.x), none_held.decisions(samples.x), atol=0.01)


def test_machines_on_the_near_centroids_decide_as_those_on_all_do():
    near = blobs(2, 200, spread=1.2)
    x = np.vstack([near.x, near.x + 20])
    samples = Samples(x, 200 * np.arange(5), np.tile(near.folds, 2))
    codes = CodeMatrix.of_pairs(np.array([0, 2]), np.array([1, 3]), 4)
    basis = Basis(Kernel("rbf", GAMMA), x[::10])
    options = SvmOptions(tolerance=0.01)
    whole = train_machines(samples, codes, options, Executor(), basis)
    local = train_on_local_bases(samples, codes, np.array([0, 1]), options, Executor(2), basis, 40)
    assert np.array_equal(local.expansion.weights != 0, np.repeat(np.eye(2), 40, axis=1))
    np.testing.assert_allclose(local.decisions(x)[0, :400], whole.decisions(x)[0, :400], atol=0.15)
    np.testing.assert_allclose(local.decisions(x)[1, 400:], whole.decisions(x)[1, 400:], atol=0.15)


@pytest.mark.parametrize(("solver", "tolerance", "error"), [("wls", 1e-3, 0.02), ("dcd", 1e-3, 0.1)])
def test_with_the_whole_set_as_basis_compact_solvers_reach_libsvm(solver, tolerance, error):
    samples = blobs(2, 150, spread=1.5)
    machines = train(samples, Basis(Kernel("rbf", GAMMA), samples.x), solver=solver, tolerance=tolerance)
    np.testing.assert_allclose(
        machines.decisions(samples.x)[0], reference(samples).decision_function(samples.x), atol=error
    )


@pytest.mark.parametrize("solver", ["cvm", "bvm"])
def test_ball_solvers_approach_the_squared_slack_svm(solver):
    samples = blobs(2, 200, spread=1.2)
    fresh = blobs(2, 200, spread=1.2, seed=1).x
    y = np.where(samples.labels == 0, 1.0, -1.0)
    kernel = Kernel("rbf", GAMMA)
    # The dual of that SVM is a non-negative least-squares problem.
    factor = np.linalg.cholesky(np.outer(y, y) * (kernel(samples.x, samples.x) + 1) + np.eye(len(y)) / 2)
    alpha = nnls(factor.T, np.linalg.solve(factor, np.ones(len(y))))[0]
    expected = (kernel(fresh, samples.x) + 1) @ (alpha * y)
    found = train(samples, solver=solver, tolerance=0.01).decisions(fresh)[0]
    assert np.corrcoef(found, expected)[0, 1] > 0.97
    if solver == "cvm":  # The ball machine's radius is fixed, so its ball is near the smallest and not the same.
        np.testing.assert_allclose(found, expected, atol=0.1)
    assert train(samples, solver=solver, max_core=30).expansion.weights.nnz <= 30


def test_the_ball_machine_is_near_the_exact_one_where_classes_overlap_and_its_core_is_small():
    labels = np.repeat([0, 1], 4000)
    x, fresh = np.float32(np.random.default_rng(0).standard_normal((2, 8000, 6)) + 0.9 * labels[:, None])
    samples = Samples.of(x, labels, 2, np.full(8000, -1))
    exact_right, ball_right = (
        np.mean((train(samples, solver=solver, c=1.0, max_core=1500).decisions(fresh)[0] < 0) == labels)
        for solver in ("smo", "bvm")
    )
    assert exact_right < 0.9
    assert ball_right > exact_right - 0.02


@pytest.mark.parametrize("compact", [False, True])
def test_jobs_do_not_change_the_result(compact):
    samples = blobs(10, 60)
    basis = select_basis(samples, BasisOptions(size=50), Executor(2)) if compact else None
    assert np.array_equal(train(samples, basis, 1).logits(samples.x), train(samples, basis, 3).logits(samples.x))


def test_one_versus_rest_matches_libsvm():
    samples = blobs(3, 100)
    expected = SVC(C=2, gamma=GAMMA).fit(samples.x, samples.labels == 1).decision_function(samples.x)
    np.testing.assert_allclose(train(samples, codes=one_versus_rest).decisions(samples.x)[1], expected, atol=0.02)


@pytest.mark.parametrize("search", ["overall", "per-pair"])
def test_grid_search_rejects_absurd_settings(search):
    machines = train(blobs(4, 80), gamma=(GAMMA, 50.0), c=(1e-4, 2.0), search=search)
    assert np.allclose(machines.expansion.gammas, GAMMA)
    assert machines.accuracy.mean() > 0.8


@pytest.mark.parametrize("solver", ["smo", "libsvm", "cvm", "bvm", "dcd", "wls"])
def test_a_class_seen_in_one_fold_or_once_gives_finite_scores(solver):
    x = np.random.default_rng(0).standard_normal((45, 3))
    samples = Samples.of(x, np.repeat([0, 1, 2], [40, 4, 1]), 4, np.append(np.arange(40) % 3, [0] * 5))
    basis = Basis(Kernel("rbf", GAMMA), samples.x[:20]) if solver in ("dcd", "wls") else None
    machines = train(samples, basis, solver=solver)
    assert len(machines) == 3
    assert np.isfinite(machines.logits(samples.x)).all()


def test_a_job_too_large_for_memory_is_refused_with_a_remedy():
    with pytest.raises(InputError, match=r"needs about .* Lower"):
        train(blobs(), max_memory=1e-6)


def test_ald_keeps_exactly_the_vectors_that_earlier_ones_cannot_express():
    samples = blobs(1, 400, dimensions=2)
    kernel = Kernel("rbf", 0.5)
    centroids = select_basis(samples, BasisOptions(method="ald", gamma=0.5, growing=0.05), Executor(1)).centroids
    gram = kernel(centroids, centroids).astype(np.float64)
    assert (np.linalg.cholesky(gram).diagonal() ** 2).min() >= 0.049
    across = kernel(centroids, samples.x)
    assert (1 - (across * np.linalg.solve(gram, across)).sum(axis=0)).max() < 0.2
    pruned = select_basis(samples, BasisOptions(method="ald", gamma=0.5, growing=0.05, pruning=0.3), Executor(1))
    assert 0 < len(pruned.centroids) < len(centroids)


@pytest.mark.parametrize("method", ["kmeans", "ald", "random"])
def test_a_basis_has_the_size_asked_for(method):
    assert len(select_basis(blobs(), BasisOptions(method=method, size=40), Executor(1)).centroids) == 40
