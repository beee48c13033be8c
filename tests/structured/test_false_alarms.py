import numpy as np
import pytest

from asrkit.acoustic.models import open_model
from asrkit.features.store import FeatureSet
from asrkit.formats.lexicon import read_lexicon
from asrkit.runtime.executor import Executor
from asrkit.structured.false_alarms import FalseHits
from asrkit.structured.keyword_corpus import KeywordCorpus
from asrkit.structured.spotter import Scoring, Spotter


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
    spotter = Spotter.hmm(model.inventory)
    found = corpus.candidates("sumi")
    assert 0 < len(corpus.holders["sumi"]) < len(corpus.cues)
    for u in corpus.holders["sumi"]:
        (match,) = spotter.matches(corpus.cues[u], corpus.variants["sumi"], -1e9, 1)
        assert found.scores[u] == pytest.approx(match.score, abs=1e-3)
        assert found.spans[u].tolist() == match.bounds[[0, -1]].tolist()
