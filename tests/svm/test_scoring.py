from dataclasses import replace

import numpy as np
import pytest
from libsvm import svmutil
from scipy.optimize import minimize
from scipy.sparse import csr_matrix
from scipy.special import expit
from sklearn.metrics.pairwise import rbf_kernel
from toy import blobs

from asrkit.interop.libsvm import format_model
from asrkit.runtime.executor import Executor
from asrkit.svm import coupling, selection
from asrkit.svm.basis import select_basis
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.coupling import tied_pairs
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions, TyingGuards
from asrkit.svm.problems import CodeMatrix, one_versus_one
from asrkit.svm.training import train_machines

SAMPLES = blobs(12, 50, spread=0.7)
EVERYONE = np.ones(12, bool)


@pytest.fixture(scope="module", params=["exact", "gammas", "compact"])
def machines(request):
    basis = select_basis(SAMPLES, BasisOptions(size=60), Executor(1)) if request.param == "compact" else None
    trained = train_machines(SAMPLES, one_versus_one(EVERYONE), SvmOptions(), Executor(1), basis)
    if request.param == "gammas":
        return replace(trained, expansion=replace(trained.expansion, gammas=np.float32([0.05, 0.1, 0.2] * 22)))
    return trained


def test_sigmoid_minimises_platts_objective():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(300) < 0.3, 1, -1).astype(np.float32)
    f = (y + 1.2 * rng.standard_normal(300)).astype(np.float32)
    targets = np.where(y > 0, ((y > 0).sum() + 1) / ((y > 0).sum() + 2), 1 / ((y < 0).sum() + 2))
    best = minimize(lambda w: (np.logaddexp(0, w[0] * f + w[1]) - targets * (w[0] * f + w[1])).sum(), [0.0, 0.0]).x
    np.testing.assert_allclose(fit_sigmoid(f, y)[:2], best, atol=2e-3)


@pytest.mark.parametrize("rule", ["price", "wlw"])
def test_coupling_recovers_posteriors_from_consistent_odds(rule):
    truth = np.array([0.5, 0.3, 0.15, 0.05])
    (first, second) = np.triu_indices(4, 1)
    logits = np.log(truth[first] / truth[second]).astype(np.float32)[:, None]
    found = (
        coupling.price(logits, first, second, 4)
        if rule == "price"
        else coupling.wu_lin_weng(logits, first, second, np.ones(4, bool))
    )
    np.testing.assert_allclose(np.exp(found[0]), truth, rtol=1e-4)


def test_tied_coupling_drops_the_term_and_stays_a_probability():
    # Only 0 against 2 and 1 against 2 remain: p = 1 / (1 + 1/3), 1 / (1 + 1/4), 1 / (1 + 3 + 4).
    found = coupling.price(np.log(np.float32([[3], [4]])), np.array([0, 1]), np.array([2, 2]), 3)
    np.testing.assert_allclose(np.exp(found[0]), [0.75, 0.8, 0.125], rtol=1e-4)


def test_votes_and_ddag_on_a_cycle():
    first, second = np.triu_indices(3, 1)
    decisions = np.float32([[1, 1], [-1, 1], [1, -1]])  # Frame 0: 0 beats 1, 2 beats 0, 1 beats 2.
    assert coupling.votes(decisions, first, second, 3).tolist() == [[0, 0, 0], [2, -2, 0]]
    assert coupling.ddag(decisions, CodeMatrix.of_pairs(first, second, 3).table, np.arange(3)).tolist() == [1, 0]


def test_tying_spares_rare_states_and_bounds_losses():
    codes = one_versus_one(np.ones(5, bool))
    counts = np.array([10, 500, 500, 500, 500])
    tied = tied_pairs(codes, np.linspace(0.5, 0.6, 10), counts, 0.9, TyingGuards(max_rivals=1))
    assert np.count_nonzero(codes.dense()[tied], axis=0).tolist() == [0, 1, 1, 1, 1]
    assert not tied_pairs(codes, np.full(10, 0.9), counts, 0.9, TyingGuards()).any()


@pytest.mark.parametrize("machines", ["exact", "gammas"], indirect=True)
def test_the_repository_equals_one_machine_at_a_time_before_and_after_compression(machines):
    shared = machines.expansion
    vectors = shared.vectors.copy()
    vectors[1::2] = vectors[:-1:2]
    shared = replace(shared, vectors=vectors)
    expected = [
        row @ rbf_kernel(vectors, SAMPLES.x, gamma=float(g)) for row, g in zip(shared.weights.toarray(), shared.gammas)
    ]
    smaller = shared.compressed()
    np.testing.assert_allclose(shared.outputs(SAMPLES.x), expected, atol=1e-3)
    np.testing.assert_allclose(smaller.outputs(SAMPLES.x), expected, atol=1e-3)
    assert len(np.unique(smaller.vectors, axis=0)) == len(smaller.vectors) <= (len(vectors) + 1) // 2


@pytest.mark.parametrize("machines", ["compact"], indirect=True)
def test_factoring_and_halving_change_little(machines):
    small = machines.compressed(CompressOptions(rank=25, float16=True))
    assert small.expansion.weights.shape == (66, 25)
    assert np.abs(small.decisions(SAMPLES.x) - machines.decisions(SAMPLES.x)).mean() < 0.08


@pytest.mark.parametrize("machines", ["exact", "gammas"], indirect=True)
def test_selection_equals_dense_scores_when_unbounded_and_saves_work_when_not(machines, monkeypatch):
    monkeypatch.setattr(selection, "_CENTROIDS", 60)
    x = SAMPLES.x[::3].copy()
    dense = machines.logits(x)
    unbounded = selection.Selector(machines, machines.expansion, np.inf)
    np.testing.assert_allclose(unbounded.logits(x), dense, atol=2e-3)
    assert unbounded.counts.tolist() == [dense.size] * 2

    selector = selection.Selector(machines, machines.expansion, 30.0)
    logits = selector.logits(x)
    evaluated, given = selector.counts
    assert evaluated <= np.isclose(logits, dense, atol=2e-3).sum() < given / 2
    best, dense_best = (coupling.price(one, *machines.pairs, 12).argmax(axis=1) for one in (logits, dense))
    assert (best == dense_best).mean() > 0.98
    np.testing.assert_allclose(selector.logits(x[5:9]), logits[:, 5:9], atol=2e-3)  # Whatever the block.


@pytest.mark.parametrize("machines", ["exact"], indirect=True)
def test_libsvm_reads_our_model_and_gives_our_decisions_and_posteriors(machines, tmp_path):
    (tmp_path / "model").write_text(format_model(machines))
    model = svmutil.svm_load_model(str(tmp_path / "model"))
    x = SAMPLES.x[::9].copy()
    decisions = svmutil.svm_predict([], csr_matrix(x.astype(float)), model, "-q")[2]
    np.testing.assert_allclose(decisions, machines.decisions(x).T, atol=1e-3)
    posteriors = svmutil.svm_predict([], csr_matrix(x.astype(float)), model, "-q -b 1")[2]
    ours = np.exp(coupling.wu_lin_weng(machines.logits(x), *machines.pairs, EVERYONE))
    np.testing.assert_allclose(posteriors, ours, atol=0.01)
    assert np.abs(expit(machines.logits(x)) - 0.5).max() > 0.45
