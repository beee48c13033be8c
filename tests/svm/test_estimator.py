import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_digits, load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from asrkit import InputError, PairwiseSVC


def test_it_predicts_as_scikit_learn_does_with_string_labels_and_a_large_offset():
    x, y = load_digits(return_X_y=True)
    x = x + 1e5
    y = np.array(list("abcdefghij"))[y]
    ours = PairwiseSVC(gamma=0.001).fit(x[::2], y[::2])
    theirs = SVC(gamma=0.001).fit(x[::2], y[::2])
    assert (ours.predict(x[1::2]) == theirs.predict(x[1::2])).mean() > 0.995
    probabilities = ours.predict_proba(x[1::2])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (ours.classes_[probabilities.argmax(axis=1)] == y[1::2]).mean() > 0.97


@pytest.mark.parametrize("basis", [None, 30])
def test_it_works_in_pipelines_and_searches(basis):
    x, y = load_iris(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), PairwiseSVC(basis=basis))
    assert is_classifier(pipeline)
    assert cross_val_score(clone(pipeline), x, y).mean() > 0.93
    search = GridSearchCV(pipeline, {"pairwisesvc__gamma": [1e3, 0.2]}, scoring="neg_log_loss").fit(x, y)
    assert search.best_params_ == {"pairwisesvc__gamma": 0.2}


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([[np.nan], [1]], [0, 1], "NaN"),
        ([[0], [1]], [1, 1], "two classes"),
        ([[0], [1]], [0], "inconsistent numbers"),
        ([0, 1], [0, 1], "Reshape"),
    ],
)
def test_bad_data_is_refused(x, y, message):
    with pytest.raises(InputError, match=message):
        PairwiseSVC().fit(x, y)


@pytest.mark.filterwarnings("ignore:Skipping check")
def test_it_passes_scikit_learns_checks():
    results = check_estimator(PairwiseSVC(), on_fail=None)
    assert len(results) > 40
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert not failed


@pytest.mark.parametrize("basis", [None, 30])
def test_a_rows_probabilities_do_not_depend_on_its_batch(basis):
    x, y = load_iris(return_X_y=True)
    model = PairwiseSVC(basis=basis).fit(x, y)
    one_by_one = np.vstack([model.predict_proba(row[None]) for row in x[::7]])
    np.testing.assert_allclose(one_by_one, model.predict_proba(x)[::7], atol=1e-7)


def blobs(classes, spread_of_means):
    """Overlapping classes, in features whose means differ by about so much: 300 rows to fit, their labels, and 300."""
    rng = np.random.default_rng(classes)
    y = rng.integers(classes, size=600)
    x = rng.normal(size=(600, 6)) + rng.normal(size=(classes, 6))[y] + spread_of_means * rng.normal(size=6)
    return x[:300], y[:300], x[300:]


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    ("parameters", "spread_of_means"),
    [
        ({}, 0),
        ({}, 10),
        ({"C": 1000}, 100),
        ({"gamma": "auto"}, 1e4),
        ({"kernel": "linear"}, 100),
        ({"kernel": "poly"}, 0),
        ({"kernel": "poly"}, 30),
        ({"kernel": "poly", "degree": 2, "coef0": 1, "decision_function_shape": "ovo"}, 1),
    ],
)
def test_the_same_parameters_give_svcs_classifier(parameters, spread_of_means, classes):
    x, y, new = blobs(classes, spread_of_means)
    ours = PairwiseSVC(**parameters).fit(x, y)
    theirs = SVC(**parameters).fit(x, y)
    assert (ours.predict(new) == theirs.predict(new)).mean() > 0.99
    decisions = ours.decision_function(new)
    expected = theirs.decision_function(new)
    assert decisions.shape == expected.shape
    assert np.isclose(decisions, expected, rtol=0.01, atol=0.03).mean() > 0.99  # A vote may tip.


@pytest.mark.parametrize(("basis", "error"), [(None, 0.01), (150, 0.3)])
def test_sample_weights_are_svcs_and_move_the_probabilities(basis, error):
    x, y, new = blobs(2, 1)
    weights = np.random.default_rng(0).integers(3, size=len(y)) * np.where(y, 4.0, 0.1)
    weighted = PairwiseSVC(basis=basis).fit(x, y, weights)
    gamma = 1 / (x.shape[1] * np.repeat(x, np.rint(10 * weights).astype(int), axis=0).var())
    expected = SVC(gamma=gamma).fit(x, y, weights).decision_function(new)
    assert np.abs(weighted.decision_function(new) - expected).mean() < error
    plain = PairwiseSVC(basis=basis).fit(x, y)
    assert np.abs(plain.decision_function(new) - expected).mean() > 0.5
    assert weighted.predict_proba(new)[:, 1].mean() > plain.predict_proba(new)[:, 1].mean() + 0.1


def test_a_random_state_and_groups_choose_the_folds():
    x, y, new = blobs(2, 0)

    def probabilities(seed, groups=None):
        return PairwiseSVC(random_state=np.random.RandomState(seed)).fit(x, y, groups=groups).predict_proba(new)

    assert np.array_equal(probabilities(1), probabilities(1))
    assert not np.allclose(probabilities(1), probabilities(2), atol=1e-3)
    thirds = np.arange(len(y)) // 100
    np.testing.assert_allclose(probabilities(1, thirds), probabilities(2, thirds), atol=1e-3)


def test_recognition_does_not_import_scikit_learn():
    program = "import asrkit, sys; asrkit.load; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
