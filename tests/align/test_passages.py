"""The search for common passages, against trying every way to cut a tiny case."""

from functools import cache

import numpy as np
import pytest

from asrkit.align.alignment import transcript_graph
from asrkit.align.passages import STEP, Evidence, common_passages
from asrkit.align.viterbi import Viterbi
from asrkit.hmm.transition_model import TransitionModel
from asrkit.lexicon.lexicon import Lexicon

TRANS_MODEL = TransitionModel.monophones(["SIL", "A", "B", "C"])
LEXICON = Lexicon.of((phone, [phone]) for phone in "ABC")
END_GAP, INNER_GAP = 10, 20


def best_cut(scores, phones):
    """The passages as (start, stop, first word, stop word), for words of one phone and no silence."""
    steps, count = len(scores), len(phones)

    @cache
    def matched(start, stop, first, last):
        if first == last or start == stop:
            return 0 if (first, start) == (last, stop) else -np.inf
        ends = range(start + 1, stop + 1)
        return max(scores[start:end, phones[first]].sum() + matched(end, stop, first + 1, last) for end in ends)

    @cache
    def onwards(step, word):
        options = []
        for start in range(step, steps):
            for first in range(word, count):
                cost = INNER_GAP if step else END_GAP * ((start, first) != (0, 0))
                for stop in range(start + 1, steps + 1):
                    for last in range(first + 1, count + 1):
                        ending = (-END_GAP * ((stop, last) != (steps, count)), ())
                        score, rest = max(ending, onwards(stop, last))
                        passage = (start, stop, first, last)
                        options.append((matched(*passage) - cost + score, (passage, *rest)))
        return max(options, default=(-np.inf, ()))

    score, passages = onwards(0, 0)
    return passages if score >= (-END_GAP if passages == ((0, steps, 0, count),) else 0) else ()


@pytest.mark.parametrize("seed", range(25))
def test_passages_are_the_best_that_there_are(seed):
    rng = np.random.default_rng(seed)
    words = rng.permutation(list("ABC")).tolist()
    scores = rng.normal(-5, 20, (8, 5))
    graph = transcript_graph(words, LEXICON, TRANS_MODEL, optional_silence=False)
    found = common_passages(Evidence(scores, np.ones(8, bool)), graph)
    cuts = tuple((one.frames.start // STEP, one.frames.stop // STEP, one.words.start, one.words.stop) for one in found)
    assert cuts == best_cut(scores, [TRANS_MODEL.ids[word] for word in words])


LONG_TRANS_MODEL = TransitionModel.monophones(["SIL", *"ABCDEFGHIJKL"])
LONG_LEXICON = Lexicon.of((phone, [phone]) for phone in "ABCDEFGHIJKL")


def reading(rng, stretches):
    """Evidence and a graph for 6,000 words, of which each range is read in turn. A number is that many other words."""
    words = rng.choice(list(LONG_LEXICON.entries), 6000)
    said = [words[one] if isinstance(one, range) else rng.permutation(words)[:one] for one in stretches]
    phones = np.repeat([LONG_TRANS_MODEL.ids[word] for word in np.concatenate(said)], 4)
    scores = rng.normal(-2, 0.2, (len(phones), 14))
    scores[np.arange(len(phones)), phones] += 2.4
    return Evidence(scores, np.ones(len(phones), bool)), transcript_graph(
        words.tolist(), LONG_LEXICON, LONG_TRANS_MODEL
    )


@pytest.mark.parametrize(
    ("stretches", "passages"),
    [
        ([range(1000)], 1),
        ([range(490), range(3000, 3500)], 2),
        ([range(490), range(5980, 6000)], 2),
        ([range(400), range(420, 900)], 2),
        ([200, range(2000, 2400), 300, range(2400, 2800), 100], 2),
        ([range(300), range(5000, 5300), range(300, 1000)], 2),
    ],
    ids=["in order", "a long skip", "a skip at the end", "a short skip", "other speech", "ahead and back"],
)
def test_following_a_long_text_finds_what_trying_every_word_does(stretches, passages, monkeypatch):
    evidence, graph = reading(np.random.default_rng(0), stretches)
    found = common_passages(evidence, graph)
    monkeypatch.setattr("asrkit.align.passages._NEARBY_WORDS", 6000)
    assert found == common_passages(evidence, graph)
    assert len(found) == passages


def test_speech_that_follows_its_text_is_searched_only_nearby(monkeypatch):
    evidence, graph = reading(np.random.default_rng(0), [range(6000)])
    advance = Viterbi.advance
    tried = []

    def counting(search, frames, words=None):
        tried.append(len(frames) * len(words or range(6000)))
        return advance(search, frames, words)

    monkeypatch.setattr(Viterbi, "advance", counting)
    assert [one.words for one in common_passages(evidence, graph)] == [range(6000)]
    assert sum(tried) < 0.2 * len(evidence.phones) * 6000
