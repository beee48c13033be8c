from itertools import combinations

import numpy as np
import pytest

from asrkit.align.alignment import UNKNOWN, Segments
from asrkit.align.boundaries import _posteriors, median_bounds
from asrkit.hmm.transition_model import TransitionModel

TRANS_MODEL = TransitionModel.monophones(["SIL", "A", "B"])


def bounds_of(phones, bounds, scores, powers):
    segments = Segments(np.array(phones), np.zeros(len(phones), int), np.array(bounds))
    return median_bounds(segments, scores, powers, TRANS_MODEL, 1.0)


def test_the_posteriors_are_those_of_summing_over_every_placement():
    rng = np.random.default_rng(0)
    bounds, weights = np.array([0, 4, 6, 9, 14]), rng.uniform(size=(3, 5))
    log_means, precisions = rng.uniform(0.5, 1.5, 4), rng.uniform(0, 2, 4)
    wanted = np.zeros_like(weights)
    for places in combinations(range(14), 3):
        columns = places - bounds[1:-1] + 2
        if columns.min() >= 0 and columns.max() < 5:
            prior = np.exp(-precisions[1:3] @ (np.log(np.diff(places)) - log_means[1:3]) ** 2)
            wanted[range(3), columns] += prior * weights[range(3), columns].prod()
    found = _posteriors(weights, np.diff(bounds), log_means, precisions)
    np.testing.assert_allclose(found, wanted / wanted.sum(axis=1, keepdims=True), atol=1e-12)


def test_a_boundary_follows_sharp_scores_or_else_a_step_in_the_spectrum():
    powers = np.ones((60, 4))
    powers[25:] = 1e-7 * np.random.default_rng(0).lognormal(0, 2, (35, 4))
    scores = np.zeros((60, 9))
    assert bounds_of([1, 2], [0, 30, 60], scores, powers) == pytest.approx([0, 25, 60], abs=0.1)
    scores[:33, 3:6] = scores[33:, 6:] = 50
    assert bounds_of([1, 2], [0, 30, 60], scores, powers) == pytest.approx([0, 33, 60], abs=0.1)


def test_a_phone_that_both_neighbours_would_take_keeps_a_frame_and_an_unknown_word_its_place():
    scores = np.zeros((20, 9))
    scores[:, 3:6] = 1000
    found = bounds_of([1, 2, 1, UNKNOWN], [0, 6, 9, 15, 20], scores, np.ones((20, 4)))
    assert np.diff(found).min() >= 0.9
    assert found[3] == 15
    assert bounds_of([1], [0, 20], scores, np.ones((20, 4))).tolist() == [0, 20]
