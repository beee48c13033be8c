"""Features padded by hand with the rows of zeros that speech detection leaves."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.alignments import Aligner, AlignmentSet
from asrkit.acoustic.classification import classify
from asrkit.acoustic.dataset import make_dataset
from asrkit.acoustic.gmm import train_gmm
from asrkit.acoustic.hybrid.refinement_training import refine
from asrkit.acoustic.hybrid.training import train_segmental
from asrkit.acoustic.models import open_model
from asrkit.acoustic.options import (
    AdaptOptions,
    ClassifyOptions,
    DatasetOptions,
    GmmOptions,
    RefineOptions,
    SegmentOptions,
)
from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.align.alignment import Alignment
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.arrays import offsets_of
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.svm.options import SvmOptions

BEFORE, AFTER = 130, 75


def pad(frames):
    return np.pad(frames, ((BEFORE, AFTER), (0, 0)))


def with_frames(features, utterances):
    return replace(features, values=np.vstack(utterances), offsets=offsets_of([len(x) for x in utterances]))


@pytest.fixture(scope="module")
def trimmed(trained):
    return FeatureSet.open(trained / "feats/train").subset(range(24))


@pytest.fixture(scope="module")
def padded(trimmed):
    return with_frames(trimmed, [pad(trimmed.frames(u)) for u in range(len(trimmed))])


@pytest.fixture(scope="module")
def lexicon(trained):
    return read_lexicon(trained / "data/lexicon.txt")


@pytest.fixture(scope="module")
def both(trained, trimmed, padded):
    """Each set with its alignment. In the padded one, the first and last silences are that much longer."""
    stored = AlignmentSet.open(trained / "ali")
    short = {entry.name: stored.utterances[entry.name] for entry in trimmed.entries}
    long = {
        name: Alignment(np.pad(one.labels, (BEFORE, AFTER), "edge"), np.pad(one.words, (BEFORE, AFTER), "edge"))
        for name, one in short.items()
    }
    return (trimmed, replace(stored, utterances=short)), (padded, replace(stored, utterances=long))


@pytest.mark.parametrize(("name", "step"), [("gmm", 1), ("compact", 1), ("compact", 3)])
def test_each_run_is_scored_alone_and_blank_frames_are_silence(trained, trimmed, name, step):
    model = open_model(trained / name)
    runs = [trimmed.frames(0), trimmed.frames(1)[:1], trimmed.frames(2)]
    joined = np.vstack([pad(run) for run in runs])
    scores = all_scores(model, joined, step)
    assert np.array_equal(scores[~blank(joined)], np.vstack([all_scores(model, run, step) for run in runs]))
    assert (scores[blank(joined), :3] == 0).all()
    np.testing.assert_allclose(scores[blank(joined), 3:] * model.natural_scale, -10, rtol=1e-6)


def test_alignment_puts_silence_in_blank_frames_and_words_need_speech(trained, padded, lexicon):
    model = open_model(trained / "gmm")
    features = with_frames(padded.subset(range(3)), [padded.frames(0), 0 * padded.frames(1), 0 * padded.frames(2)])
    spoken, unsaid, empty = (entry.name for entry in features.entries)
    tally = Tally("padded")
    aligner = Aligner.of(features, features.transcripts() | {empty: []}, lexicon, model.trans_model, True, tally)
    aligned = aligner.run(model, Executor(1)).utterances
    assert list(tally.failures) == [unsaid]
    assert (aligned[spoken].labels[blank(features.frames(0))] < 3).all()
    assert (aligned[empty].labels < 3).all()


def test_the_flat_start_is_that_of_the_trimmed_set(trimmed, padded, lexicon):
    short, long = (
        train_gmm(features, lexicon, None, GmmOptions(iterations=1), Executor(1), Tally("toy"))[0]
        for features in (trimmed, padded)
    )
    assert np.array_equal(short.means, long.means)
    assert np.array_equal(short.trans_model.stay, long.trans_model.stay)


def test_the_dataset_is_that_of_the_trimmed_set(trained, both):
    options = DatasetOptions(cap=60, lda=10)
    short, long = (make_dataset(*one, options, open_model(trained / "gmm"), Executor(1)) for one in both)
    assert np.array_equal(short.samples.x, long.samples.x)
    assert np.array_equal(short.contexts, long.contexts)
    assert np.array_equal(short.trans_model.counts, long.trans_model.counts)


def test_refinement_and_classification_are_those_of_the_trimmed_set(trained, both):
    model = open_model(trained / "compact")
    short, long = (refine(model, *one, RefineOptions(epochs=1), Executor(1)) for one in both)
    assert np.array_equal(short.refinement.weights, long.refinement.weights)
    short, long = (classify(model, *one, ClassifyOptions(), Executor(1)) for one in both)
    assert short == long


def test_a_segment_is_its_frames_of_speech(trimmed, both):
    short, long = (train_segmental(*one, SegmentOptions(cap=20), SvmOptions(), Executor(1)) for one in both)
    assert np.array_equal(short.limits, long.limits)
    frames = trimmed.frames(0)
    expected = short.log_posteriors(frames, np.array([0, 20]), np.array([20, 31]))
    found = long.log_posteriors(pad(frames), np.array([5, BEFORE + 20, 0]), np.array([BEFORE + 20, BEFORE + 31, 5]))
    np.testing.assert_allclose(found[:2], expected, atol=1e-5)
    assert np.exp(found[2, 0]) == 1


def test_adaptation_neither_learns_from_blank_frames_nor_moves_them(trained, trimmed, padded, lexicon):
    adapter = Adapter(open_model(trained / "gmm"), lexicon, AdaptOptions(method="both", silence_weight=1.0))
    (short, _), (long, _) = (
        adapter.adapt(features, features.transcripts(), Executor(1)) for features in (trimmed, padded)
    )
    assert np.array_equal(blank(long.values[:]), blank(padded.values))
    moved = np.abs(short.values[:] - trimmed.values).mean()
    assert np.abs(long.values[:][~blank(padded.values)] - short.values[:]).mean() < moved / 4
