import numpy as np
import pytest

from asrkit.align.alignment import UNKNOWN, Segments
from asrkit.align.boundaries import boundary_prior, expected_bounds
from asrkit.hmm.transition_model import TransitionModel

TRANS_MODEL = TransitionModel.monophones(["SIL", "A", "B"])


def segments(phones, bounds):
    return Segments(np.array(phones), np.arange(len(phones)), np.array(bounds))


def test_a_boundary_is_the_mean_over_its_places_weighted_by_their_likelihoods():
    scores = np.random.default_rng(0).normal(size=(10, 9))
    by_phone = np.log(np.exp(scores).reshape(10, 3, 3).sum(axis=2))
    places = np.arange(1, 10)
    prior = np.random.default_rng(1).normal(size=10)
    totals = np.array([by_phone[:place, 1].sum() + by_phone[place:, 2].sum() for place in places])
    likelihoods = np.exp(0.7 * totals + prior[places])
    found = expected_bounds(segments([1, 2], [0, 4, 10]), scores, prior, TRANS_MODEL, 0.7)
    assert found == pytest.approx([0, np.average(places, weights=likelihoods), 10], abs=0.05)


def test_a_phone_that_both_neighbours_would_take_and_an_unknown_word_keep_their_places():
    scores = np.zeros((20, 9))
    scores[:, 3:6] = 10
    found = expected_bounds(segments([1, 2, 1, UNKNOWN], [0, 6, 9, 15, 20]), scores, np.zeros(20), TRANS_MODEL, 1.0)
    assert found.tolist() == [0, 6, 9, 15, 20]
    assert expected_bounds(segments([1], [0, 20]), scores, np.zeros(20), TRANS_MODEL, 1.0).tolist() == [0, 20]


def test_the_prior_peaks_at_a_step_in_the_spectrum_and_ignores_faint_flicker():
    powers = np.ones((40, 4))
    powers[25:] = 1e-7 * np.random.default_rng(0).lognormal(0, 2, (15, 4))
    prior = boundary_prior(powers)
    assert prior.argmax() == 25
    assert prior[28:].max() < 0.01 * prior.max()
