"""`--like`: the fit on all speakers, from the fit without the dev speakers."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import open_model
from asrkit.acoustic.options import ContextOptions
from asrkit.acoustic.tree.training import TriphoneTrainer
from asrkit.align.alignment import align, transcript_graph
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.executor import Executor
from asrkit.svm.options import SvmOptions


@pytest.fixture
def more(sh):
    sh("features data/full full")
    sh("train-gmm data/lexicon.txt full gmm-full --like gmm --gaussians 2")
    sh("align gmm-full data/lexicon.txt full ali-full")
    return sh


def wer(sh, model):
    sh(f"decode {model} data/lexicon.txt feats/test decode-{model}")
    return sh(f"info --score decode-{model} --json").json["wer"]


@pytest.mark.parametrize(("first", "flags"), [("svm", "--gamma {gamma}"), ("compact", "--basis basis")])
def test_the_machines_are_those_of_a_fit_from_nothing_and_the_sigmoids_are_kept(more, here, first, flags):
    old = open_model(here / first)
    more(f"dataset full ali-full more-frames --cap 300 --like {first}")
    more(f"train-svm more-frames second --like {first} --tolerance 0.001")
    more(f"train-svm more-frames fresh --tolerance 0.001 {flags.format(gamma=old.machines.kernel.gamma)}")
    second, fresh = (open_model(here / name).machines for name in ("second", "fresh"))

    x = old.vectors_of(FeatureSet.open(here / "feats/test").frames(0), slice(None))
    assert np.abs(second.decisions(x) - fresh.decisions(x)).max() < 0.05
    assert np.abs(second.decisions(x) - old.machines.decisions(x)).max() > 0.2
    assert np.array_equal(second.slope, old.machines.slope)
    assert wer(more, "second") < 6


def test_lda_ties_refinement_and_trees_carry_over(more, here):
    more("dataset feats/train ali projected --cap 250 --lda 20")
    more("train-svm projected pairs")
    more("tie pairs tied --threshold 0.99 --min-frames 1")
    more("refine tied feats/train ali first --epochs 1")
    more("train-triphones first projected first-tri --min-occupancy 25")
    more("dataset full ali-full more-frames --cap 300 --like first")
    more("train-svm more-frames second --like first")
    more("train-triphones second more-frames second-tri --like first-tri")

    old, new = (open_model(here / name) for name in ("first-tri", "second-tri"))
    assert len(new.base.machines) == len(old.base.machines) < len(open_model(here / "pairs").machines)
    assert np.array_equal(new.base.refinement.weights, old.base.refinement.weights)
    assert np.array_equal(new.trans_model.table, old.trans_model.table)
    assert new.trained_on.sum() == new.base.trained_on.sum() > old.trained_on.sum()
    assert wer(more, "second-tri") < 6
    assert "Make it with `dataset --like`" in more("train-svm frames out --like first", status=1).err


def test_a_gmm_goes_on_to_fit_the_new_speakers_better(more, here):
    dev = FeatureSet.open(here / "feats/dev").values
    old, new = (all_scores(open_model(here / name), dev).max(axis=1).mean() for name in ("gmm", "gmm-full"))
    assert new > old + 0.1
    assert wer(more, "gmm-full") < 6


def test_scoring_only_a_transcripts_states_gives_the_same_alignment(trained):
    model = open_model(trained / "gmm")
    features = FeatureSet.open(trained / "feats/test")
    frames = np.pad(features.frames(0), ((7, 0), (0, 0)))
    graph = transcript_graph(features.entries[0].words, read_lexicon(trained / "data/lexicon.txt"), model.trans_model)
    quick, plain = model.align(graph, frames), align(model, graph, frames)
    assert np.array_equal(quick.labels, plain.labels)
    assert quick.score == pytest.approx(plain.score, rel=1e-5)


def test_word_positions_are_left_out_when_the_alignment_has_no_words(sh, here):
    dataset = Dataset.open(here / "frames")
    wordless = replace(dataset, word_edges=np.zeros_like(dataset.word_edges))
    base = open_model(here / "compact")
    options = ContextOptions(word_positions=True, min_occupancy=25)
    phones = len(base.trans_model.phones)
    model = TriphoneTrainer(base, wordless, options, SvmOptions(), Executor(1)).grow(np.eye(phones, dtype=bool))
    assert model.trans_model.table.shape[1] == phones


def test_triphones_with_word_positions_are_fitted_again_and_recognise(sh, here):
    sh("train-triphones compact frames tri --min-occupancy 25 --word-positions --near-centroids 80")
    sh("train-triphones compact frames again --like tri --near-centroids 80")
    trans_model = open_model(here / "again").trans_model
    assert trans_model.table.shape[1] == 2 * len(trans_model.phones)
    sh("decode again data/lexicon.txt feats/test decode")
    assert sh("info --score decode --json").json["wer"] < 5
    assert sh("classify again feats/test ali-test --json").json["state_accuracy"] > 50


def test_with_too_little_speech_for_trees_both_fits_stay_monophones(sh, here):
    assert "can be split" in sh("train-triphones compact frames tri --min-occupancy 5000").err
    assert "no clusters" in sh("train-triphones compact frames again --like tri").out
    assert not open_model(here / "again").trans_model.contextual
    assert sh("train-triphones gmm frames gaussian --trees tri").out == "no clusters\n"
    assert (here / "gaussian/means.npy").read_bytes() == (here / "gmm/means.npy").read_bytes()
    assert "one with contexts is needed" in sh("train-triphones compact frames wrong --like svm", status=1).err
