"""The large-margin models and the assessor, on features padded by hand with blank frames."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.hybrid.training import train_segmental
from asrkit.acoustic.models import open_model
from asrkit.acoustic.options import SegmentOptions
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.kws.spotter import Scoring, Spotter, SpottingCues, keyword_labels
from asrkit.large_margin.aligner import AlignmentCues
from asrkit.large_margin.options import LearningOptions, SequenceOptions
from asrkit.large_margin.sequence import train_sequence
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.lm.grammar import from_arpa
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.reading.assessor import load_assessor
from asrkit.reading.confidence import PhoneScorer
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER
from asrkit.svm.options import SvmOptions

BEFORE = 700


@pytest.fixture(scope="module")
def model(trained):
    return open_model(trained / "compact")


@pytest.fixture(scope="module")
def features(trained):
    return FeatureSet.open(trained / "feats/train").subset(range(16))


@pytest.fixture(scope="module")
def lexicon(trained):
    return read_lexicon(trained / "data/lexicon.txt")


def pad(frames):
    return np.pad(frames, ((BEFORE, 300), (0, 0)))


def test_no_spectral_change_is_found_at_the_edge_of_blank_frames(model, features):
    frames = features.frames(0)
    trimmed = AlignmentCues.of(model, frames, all_scores(model, frames))
    padded = AlignmentCues.of(model, pad(frames), all_scores(model, pad(frames)))
    assert np.array_equal(padded.change, pad(trimmed.change))
    assert np.array_equal(padded.phones[BEFORE:][: len(frames)], trimmed.phones)


def test_keywords_are_sought_only_in_speech(model, features, lexicon):
    frames = features.frames(0)
    variants = [keyword_labels(lexicon.entries[features.entries[0].words[1]][0], model.trans_model)]
    spotter = Spotter.hmm(model.trans_model)
    trimmed = spotter.matches(SpottingCues.of(model, frames, Scoring()), variants, NEVER)
    padded = spotter.matches(SpottingCues.of(model, pad(frames), Scoring()), variants, NEVER)
    assert padded[0].score == pytest.approx(trimmed[0].score, abs=0.01)
    assert np.array_equal(padded[0].bounds, BEFORE + trimmed[0].bounds)
    assert all(match.bounds[0] >= BEFORE and match.bounds[-1] <= BEFORE + len(frames) for match in padded)
    assert spotter.matches(SpottingCues.of(model, 0 * frames, Scoring()), variants, NEVER) == []


def test_the_phone_recogniser_hears_silence_in_blank_frames(trained, model, features):
    splicer = Dataset.open(trained / "frames").splicer
    alignments = AlignmentSet.open(trained / "ali")
    basis = model.machines.basis
    recogniser = train_sequence(features, alignments, splicer, basis, SequenceOptions(), LearningOptions(epochs=2))
    recogniser = replace(recogniser, bias=recogniser.bias - 100 * np.eye(len(recogniser.bias))[0])  # It shuns silence.
    trimmed = recogniser.phones_in(features.frames(0))
    first, *spoken, last = recogniser.phones_in(pad(features.frames(0)))
    assert [phone.label for phone in spoken] == [phone.label for phone in trimmed]
    assert (first.label, first.end, last.label) == ("sil", BEFORE / 100, "sil")


def hear(model, lexicon, frames, words, scorer=None):
    loop = from_arpa(estimate([list(lexicon.entries)], list(lexicon.entries), LmOptions(order=1)))
    assessor = replace(load_assessor(None, model, lexicon, loop), scorer=scorer)
    return assessor.hear(frames, assessor.scores(frames), [lexicon.entries[word] for word in words])


def test_blank_frames_change_no_measure_of_a_word(trained, model, features, lexicon):
    alignments = AlignmentSet.open(trained / "ali")
    segmental = train_segmental(features, alignments, SegmentOptions(cap=20), SvmOptions(), Executor())
    phones = model.trans_model.phones[1:]
    scorer = PhoneScorer(model, segmental, from_arpa(estimate([list(phones)], phones, LmOptions(order=1))))
    words = features.entries[0].words
    trimmed, padded = (
        hear(model, lexicon, frames, words, scorer).phones for frames in (features.frames(0), pad(features.frames(0)))
    )
    np.testing.assert_allclose(trimmed.measures, padded.measures, atol=0.01)


def test_only_speech_counts_towards_the_assessors_limits(model, features, lexicon):
    words = features.entries[0].words
    long = np.pad(features.frames(0), ((31_000, 0), (0, 0)))
    attempts = hear(model, lexicon, long, words).attempts
    assert [attempt.word for attempt in attempts] == list(range(len(words)))
    assert attempts[0].frames.start >= 31_000
    assert hear(model, lexicon, 0 * long, words) is None
