from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import log_softmax, softmax

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.acoustic.models import open_model
from asrkit.align.forward_backward import forward_backward
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores


def test_forward_backward_equals_a_sum_over_all_paths():
    rng = np.random.default_rng(0)
    likelihoods, stay, bigram = rng.random((5, 2, 3)), rng.random((2, 3)), rng.dirichlet([1, 1], 2)
    moves = np.diag(stay.ravel()) + np.diag((1 - stay.ravel()[:-1]) * [1, 1, 0, 1, 1], 1)
    moves[2::3, ::3] += (1 - stay[:, 2:]) * bigram
    expected, frames = np.zeros((5, 6)), np.arange(5)
    for path in map(np.array, product(range(6), repeat=5)):
        expected[frames, path] += likelihoods.reshape(5, 6)[frames, path].prod() * moves[path[:-1], path[1:]].prod()
    np.testing.assert_allclose(forward_backward(likelihoods, stay, bigram).reshape(5, 6), expected / expected[0].sum())


@pytest.mark.parametrize("step", [1, 2])
def test_refined_scores_follow_their_formula_wherever_blocks_are_cut(trained, step):
    plain, x = open_model(trained / "compact"), FeatureSet.open(trained / "feats/test").frames(0)
    size, scores = plain.trans_model.size, plain.scores(x, slice(0, len(x), step))
    weights = np.random.default_rng(0).standard_normal((2 * size + 1, size), np.float32)
    roots, rows = np.sqrt(softmax(scores, axis=1)), np.arange(len(scores))
    before, after = roots[np.maximum(rows - 4 // step, 0)], roots[np.minimum(rows + 6 // step, rows[-1])]
    expected = scores + before @ weights[:size] + after @ weights[size:-1] + weights[-1]
    refined = replace(plain, refinement=Refinement((-4, 6), weights))
    pieces = [refined.scores(x, slice(start, stop, step)) for start, stop in ((0, 2), (2, 30), (30, len(x)))]
    np.testing.assert_allclose(np.vstack(pieces), expected, atol=2e-2)


@pytest.mark.parametrize("states", [1, 3])
def test_refining_a_weak_model_helps_new_speakers(sh, here, states):
    sh(f"dataset feats/train ali few --cap 12 --context 0 --states-per-phone {states}")
    sh("train-svm few weak")
    sh("refine weak feats/train ali refined --epochs 20 --jobs 2")
    features = FeatureSet.open(here / "feats/test")
    labels = AlignmentSet.open(here / "ali-test").labels_for(features)

    def loss(model):
        scores = np.vstack([all_scores(model, features.frames(u)) for u in range(len(features))])
        return -log_softmax(scores, axis=1)[np.arange(len(labels)), model.trans_model.states_of(labels)].mean()

    assert loss(open_model(here / "refined")) < 0.9 * loss(open_model(here / "weak"))
    sh("refine weak feats/train ali alone --epochs 20 --jobs 1")
    assert np.array_equal(*(open_model(here / name).refinement.weights for name in ("refined", "alone")))
    assert "classifiers evaluated" in sh("decode refined data/lexicon.txt feats/test out --selection 100").out


def test_a_gmm_is_refined_at_an_svms_scale_and_the_layer_can_be_taken_away(sh, here):
    sh("refine gmm feats/train ali refined --epochs 5")
    sh("refine refined feats/train ali plain --epochs 0")
    x = FeatureSet.open(here / "feats/test").frames(0)
    gmm, refined, plain = (open_model(here / name) for name in ("gmm", "refined", "plain"))
    assert np.array_equal(all_scores(plain, x), all_scores(gmm, x))
    at_its_own_scale = replace(refined.refinement, scale=1.0).shifts(0.3 * all_scores(gmm, x), 1, x)
    assert np.abs(at_its_own_scale).max() > 0.01
    np.testing.assert_allclose(0.3 * (all_scores(refined, x) - all_scores(gmm, x)), at_its_own_scale, atol=1e-3)


@pytest.mark.parametrize("combine", ["shared", "average"])
def test_triphones_keep_the_refinement(sh, here, combine):
    sh("refine compact feats/train ali refined")
    pairs = "" if combine == "shared" else "--confusable 1 --min-gain 1"
    sh(f"train-triphones refined frames tri --combine {combine} --min-occupancy 25 {pairs}")
    sh("compress tri small --rank 50")
    model, x = open_model(here / "small"), FeatureSet.open(here / "feats/test").frames(0)
    plain = replace(model, base=replace(model.base, refinement=Refinement()))
    shifts = all_scores(model.base, x) - all_scores(plain.base, x)
    assert np.abs(shifts).max() > 0.1
    np.testing.assert_allclose(
        model.scores(x, slice(25, 40)), (all_scores(plain, x) + shifts[:, model.owners])[25:40], atol=2e-2
    )
