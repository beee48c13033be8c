"""Dev is a fair share of the speech, however the speakers divide."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.corpora.corpus import Corpus, speakers_of
from asrkit.corpora.options import PrepareOptions
from asrkit.corpora.splitting import split_corpus
from asrkit.io.kaldi.datadir import Utterance


def said_by(counts, prefix="u", words=("word",)):
    return [
        Utterance(f"{prefix}{number}-{k}", "a.wav", f"s{number:02}", words)
        for number, count in enumerate(counts)
        for k in range(count)
    ]


@given(st.lists(st.sampled_from([1, 2, 5, 40, 300]), min_size=1, max_size=20), st.integers(1, 20))
def test_dev_is_a_fair_share_of_any_division(counts, also_in_test):
    train = said_by([20, *counts])
    sets = split_corpus(Corpus("own", train, said_by([1] * also_in_test, "test")), PrepareOptions())
    assert 0.08 <= len(sets["dev"]) / len(train) <= 0.4
    assert len(sets["dev"]) + len(sets["train"]) == len(train)


@pytest.mark.parametrize(
    ("counts", "in_test", "dev"),
    [
        ([50] * 12 + [5], 12, {"s03", "s09"}),  # The only speaker whom the test set lacks says too little.
        ([50] * 10 + [100], 10, {"s10"}),
        ([400, 4, 400, 150], 0, {"s01", "s03"}),
    ],
)
def test_whole_speakers_are_held_out_wherever_they_can_be(counts, in_test, dev):
    test = said_by([1] * in_test, "test") or [Utterance("test", "a.wav", "other", ("word",))]
    sets = split_corpus(Corpus("own", said_by(counts), test), PrepareOptions())
    assert speakers_of(sets["dev"]) == dev
    assert dev.isdisjoint(speakers_of(sets["train"]))


def test_speech_is_measured_by_its_length_and_not_by_files():
    long = said_by([10, 0, 10, 10], words=("word",) * 30)
    short = said_by([0, 10], "short")
    sets = split_corpus(Corpus("own", long + short, said_by([0] * 9 + [1], "test")), PrepareOptions())
    assert sum(len(one.words) for one in sets["dev"]) > 0.08 * 910


def test_a_drawn_test_set_has_no_training_voice_even_if_it_is_small():
    sets = split_corpus(Corpus("own", said_by([300, 2, 2, 2])), PrepareOptions())
    assert speakers_of(sets["test"]).isdisjoint(speakers_of(sets["full"]))
