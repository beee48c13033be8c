"""Blank frames give no words, move later words by their own length, and cost the search next to nothing."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.models import open_model
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.lang import Lang
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import score_blocks

HOUR = 360_000


def decoder_of(trained, lm=None, **search):
    model = open_model(trained / "svm")
    options = SearchOptions(**search)
    network = Lang.read(trained / "data/lexicon.txt", lm, None).network(model, options)
    return Decoder(model, network, Weights(), options)


@pytest.fixture(scope="module")
def speech(trained):
    """Two utterances without blank frames, and their words."""
    features = FeatureSet.open(trained / "feats/test")
    frames = [features.frames(u) for u in (0, 1)]
    words = [*features.entries[0].words, *features.entries[1].words]
    return [own[~blank(own)] for own in frames], words


def with_pauses(utterances, frames):
    first, second = utterances
    pause = np.zeros((frames, first.shape[1]), np.float32)
    return np.vstack([pause, first, pause, second, pause])


def spans(lattice):
    return [(word.label, round(100 * word.start), round(100 * word.end)) for word in lattice.intervals()]


@pytest.mark.parametrize("search", [{}, {"beam": 300, "word_beam": 300}], ids=str)
@pytest.mark.parametrize("pause", [2, 30, 31, 500])
def test_words_and_times_are_those_of_a_dense_search_of_every_frame(trained, speech, search, pause):
    utterances, words = speech
    features = with_pauses(utterances, pause)
    dense = decoder_of(trained)
    expected = dense.decode_scores(score_blocks(dense.model, features))
    lattice = decoder_of(trained, **search).decode(features).lattice
    assert lattice.best_words() == words
    assert spans(lattice) == spans(expected)
    assert lattice.frames[-1] == len(features)


def test_hours_of_blank_frames_cost_what_a_second_does(trained, speech, monkeypatch):
    decoder = decoder_of(trained)
    searched = []
    search = decoder.decode_scores
    monkeypatch.setattr(
        decoder, "decode_scores", lambda x: searched.append(np.vstack(list(x))) or search(searched[-1:])
    )
    short = decoder.decode(with_pauses(speech[0], 100))
    long = decoder.decode(with_pauses(speech[0], HOUR))
    assert np.array_equal(*searched)
    assert spans(replace(long.lattice, frames=short.lattice.frames)) == spans(short.lattice)


def test_blank_frames_hold_no_word_even_where_one_is_required(trained, speech, tmp_path):
    (tmp_path / "g.jsgf").write_text("public <s> = key;")
    nothing = np.zeros((500, speech[0][0].shape[1]), np.float32)
    assert decoder_of(trained, tmp_path / "g.jsgf", beam=1e6).decode(nothing).lattice.best_words() == []
    features = with_pauses(speech[0], 500)
    lattice = decoder_of(trained, optional_silence=False).decode(features).lattice
    assert not any(blank(features[start:stop]).all() for _, start, stop in spans(lattice))
