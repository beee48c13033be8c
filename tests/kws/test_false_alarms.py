import itertools
from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.models import open_model
from asrkit.features.store import FeatureSet
from asrkit.hmm.transition_model import TransitionModel
from asrkit.kws.false_alarms import FalseHits, LookAlikes
from asrkit.kws.spotter import RATE, WEIGHTS, Scoring, Spotter, SpottingCues, keyword_labels
from asrkit.kws.training import KeywordCorpus
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.executor import Executor


def test_each_length_has_the_threshold_of_its_own_false_hits():
    hours = np.zeros(10)
    hours[[3, 9]] = 2
    hits = FalseHits(np.array([9.0, 8, 7, 3, 2, 1]), np.array([1, 1, 4, 1, 1, 4]), np.repeat([3, 9], 3), hours)
    assert [hits.threshold(rate, 3) for rate in (0, 0.6, 1.1, 2.9)] == pytest.approx([9, 8, 7, 7], abs=1e-4)
    assert [hits.threshold(rate, 14) for rate in (0, 0.6, 1.1)] == pytest.approx([3, 2, 1], abs=1e-4)
    assert hits.threshold(100, 9) < -100


def test_the_quick_search_finds_the_spotters_best_match(trained):
    model = open_model(trained / "svm")
    lexicon = read_lexicon(trained / "data/lexicon.txt")
    corpus = KeywordCorpus.of(model, Scoring(), lexicon, FeatureSet.open(trained / "feats/test"), Executor(), 1)
    spotter = Spotter.hmm(model.trans_model)
    found = corpus.candidates("sumi")
    assert 0 < len(corpus.holders["sumi"]) < len(corpus.cues)
    for u in corpus.holders["sumi"]:
        (match,) = spotter.matches(corpus.cues[u], corpus.variants["sumi"], -1e9, 1)
        assert found.scores[u] == pytest.approx(match.score, abs=1e-3)
        assert found.ends[u] == match.bounds[-1]
        assert spotter.best_score(corpus.excerpt("sumi", found, u), corpus.variants["sumi"]) == pytest.approx(
            match.score
        )


def test_only_a_slow_match_after_a_pause_gets_the_bonus():
    trans_model = TransitionModel.monophones(["SIL", "A", "B"])

    def gain(before, frames_per_state):
        labels = np.concatenate([np.full(20, before), np.repeat([3, 4, 5], frames_per_state), np.full(20, 1)])
        flat = np.zeros(len(labels) + 1)
        confidences = np.where(np.arange(9) == labels[:, None], 0.0, -8.0)
        cues = SpottingCues(
            confidences, np.zeros((len(labels), 4)), flat, flat, np.zeros((9, 2)), [slice(0, len(labels))]
        )
        cues = cues._replace(transitions=np.tile([0.01, 0.0], (9, 1)))  # So that the match takes all its frames.
        plain, calling = (Spotter.hmm(trans_model, bonus).best_score(cues, [np.arange(3, 6)]) for bonus in (0, 2))
        return calling - plain

    assert [gain(1, 4), gain(1, 2), gain(7, 4)] == pytest.approx([2, 0, 0])


def test_crowding_is_the_sum_over_all_phone_strings():
    rng = np.random.default_rng(0)
    pairs = rng.dirichlet(np.ones(9)).reshape(3, 3)
    confusions = rng.random((3, 3))
    bigram = pairs / pairs.sum(axis=1, keepdims=True)
    total = sum(
        pairs[before, a] * bigram[a, b] * confusions[a, 2] * confusions[b, 1]
        for before, a, b in itertools.product(range(3), repeat=3)
    )
    labels = np.array([6, 7, 8, 3, 4, 5])
    assert LookAlikes(pairs, confusions).crowding([labels]) == pytest.approx(np.log(total) / 2)


def test_a_keyword_of_common_phones_has_the_higher_threshold():
    frames = np.where(np.arange(9) // 3 == np.arange(30)[:, None] % 3, 0.0, -6.0)
    look_alikes = LookAlikes.of([np.array([1] * 50 + [2])], [frames])
    common, rare = (look_alikes.crowding([np.tile(np.arange(3) + 3 * phone, 3)]) for phone in (1, 2))
    hits = FalseHits(np.array([5.0]), np.ones(1), np.array([3]), np.array([0, 0, 0, 1.0]), crowding_weight=2)
    assert common > rare + 0.3
    assert hits.threshold(0, 3, common) - hits.threshold(0, 3, rare) == pytest.approx(2 * (common - rare))


def test_the_bound_that_skips_a_window_loses_no_match(trained):
    model = open_model(trained / "svm")
    cues = SpottingCues.of(model, FeatureSet.open(trained / "feats/test").frames(0)[:], Scoring())
    hmm = Spotter.hmm(model.trans_model, call_bonus=5)
    spotter = replace(hmm, weights=hmm.weights - 0.01 * np.eye(WEIGHTS)[RATE])
    for phones in read_lexicon(trained / "data/lexicon.txt").entries.values():
        variants = [keyword_labels(phones[0], model.trans_model)]
        best = spotter.best_score(cues, variants)
        assert spotter.matches(cues, variants, best - 1e-3)[0].score >= best
