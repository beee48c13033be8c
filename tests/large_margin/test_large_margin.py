import json
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.acoustic.models import open_model
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.io.labels.intervals import read_ctm
from asrkit.kws import spotter
from asrkit.large_margin import aligner, hierarchy
from asrkit.large_margin.base_functions import Durations
from asrkit.large_margin.options import LearningOptions
from asrkit.large_margin.passive_aggressive import learn, step_size
from asrkit.large_margin.semi_markov import SegmentScores, viterbi
from asrkit.runtime.resources import resource
from asrkit.svm.kernels import Kernel


@pytest.mark.parametrize("seed", range(9))
def test_the_segmental_program_equals_brute_force(seed):
    rng, frames, nodes, longest = np.random.default_rng(seed), 7, 3, 3
    arcs, rates = rng.standard_normal((nodes, nodes)), rng.uniform(0.3, 1, nodes) * [1, 1, seed % 2]
    shapes = (frames, nodes), (nodes, frames), longest + 1, (nodes, longest + 1)
    is_chain = seed >= 6
    p = SegmentScores(
        *(rng.standard_normal(shape) for shape in shapes),
        rates,
        (-1.0, 0.0, 0.5)[seed % 3],
        rng.standard_normal(frames),
    )

    def score(path, bounds):
        d = np.diff(bounds)
        if d.max() > longest or (is_chain and list(path) != [0, 1, 2]):
            return -np.inf
        total = sum(
            p.entry[n, s] + p.pooling[e] * p.frame_scores[s : s + e, n].sum() + p.durations[n, e]
            for n, s, e in zip(path, bounds, d)
        )
        for m, n, e, own in zip(path, path[1:], d, d[1:]):
            total += 0 if is_chain else arcs[n, m]
            total += p.rate_weight * (own * rates[n] - e * rates[m]) ** 2 * (rates[n] * rates[m] > 0)
        return total + p.opening[bounds[0]]

    cuts = ([*starts, frames] for count in range(1, frames + 1) for starts in combinations(range(frames), count))
    best = max(score([*path, 2], bounds) for bounds in cuts for path in product(range(nodes), repeat=len(bounds) - 2))
    trellis = viterbi(p, None if is_chain else arcs)
    assert trellis.ending[2, frames] == pytest.approx(best)
    assert score(*trellis.path(2, frames)) == pytest.approx(best)


def test_the_update_is_passive_then_aggressive_then_bounded():
    assert [step_size(1.0, margin, 4.0, 0.5) for margin in (2.0, 0.0, -9.0)] == [0, 0.25, 0.5]


def test_a_weight_that_would_take_the_wrong_sign_stays_at_zero():
    def learned(signs):
        options = LearningOptions(epochs=50)
        return learn([0, 1], np.zeros(2), lambda *_: (np.array([1.0, -1.0]), 1.0), lambda _, w: -w[0], options, signs)

    assert learned(0.0) == pytest.approx([0.5, -0.5])
    assert learned(np.ones(2)) == pytest.approx([1, 0])


def test_the_tree_and_a_hierarchical_update_by_hand():
    phones = ("SIL", "P", "T", "B", "IY", "odd")
    paths = hierarchy.paths_of(hierarchy.read_tree(resource("conf/phone-tree.yaml"), phones), 6)
    assert hierarchy.distances_of(paths)[1].tolist() == [7, 0, 2, 4, 8, 5]
    # At first every score is 0, so the rival is the furthest phone, and the update meets its margin exactly.
    weights = hierarchy._learn(Kernel("linear"), np.float32([[2]]), np.array([1]), paths, batch=True)
    assert 4 * weights[0] @ (paths[1] * 1.0 - paths[4]) == pytest.approx(np.sqrt(8))


@pytest.mark.parametrize("flags", ["", "--structure flat", "--structure greedy", "--training online"])
def test_hierarchies_classify_frames(sh, flags):
    sh(f"train-hierarchy frames model {flags}")
    result = sh("classify model feats/test ali-test --json").json
    assert result["error"] < 12
    assert 2 * result["error"] / 100 <= result["tree_error"] <= 8 * result["error"] / 100


def test_the_aligners_search_maximises_its_base_functions_plus_the_cost(trained):
    rng, x = np.random.default_rng(0), FeatureSet.open(trained / "feats/test").frames(0)[:24]
    cues, phones, start = (
        aligner.AlignmentCues.of(model := open_model(trained / "svm"), x, all_scores(model, x)),
        np.array([0, 2, 3, 1]),
        np.array([0, 7, 12, 17, 24]),
    )
    model = aligner.MarginAligner(
        rng.standard_normal(9), Durations(np.append(0, rng.uniform(3, 9, 7)), np.full(8, 2.0)), 3
    )
    truth = np.array([0, 6, 13, 17, 24])

    def total(bounds):
        return model.weights @ model.functions(cues, phones, bounds) + (np.abs(bounds - truth) > 1).sum()

    moved = (start + np.array([0, *shifts, 0]) for shifts in product(range(-3, 4), repeat=3))
    best = max(total(bounds) for bounds in moved if (np.diff(bounds) > 0).all())
    assert total(model.boundaries(cues, phones, start, truth, 1)) == pytest.approx(best, abs=1e-3)


def test_a_matchs_score_is_its_base_functions_times_the_weights(trained):
    rng, model = np.random.default_rng(0), open_model(trained / "svm")
    cues = spotter.SpottingCues.of(model, FeatureSet.open(trained / "feats/test").frames(0), spotter.Scoring())
    searcher = spotter.Spotter(
        rng.uniform(0.1, 1, 9) * [1, 1, -1, 1, 1, 1, 1, -1, 1], Durations(rng.uniform(2, 5, 21), np.ones(21))
    )
    (match,) = searcher.matches(cues, [spotter.keyword_labels(["S", "IY", "K"], model.trans_model)], -1e9, 1)
    assert searcher.weights @ searcher.functions(cues, match.labels, match.bounds) == pytest.approx(
        match.score, abs=1e-3
    )


@pytest.mark.parametrize("scorer", ["", "--scorer hierarchy"])
def test_the_aligner_learns_the_true_boundaries(sh, scorer):
    sh("train-hierarchy frames hierarchy")
    sh(f"train-aligner final feats/train corpus/phones.ctm better --epochs 2 {scorer}")
    Path("out.ctm").write_text(sh("timings better data/test --tier phones").out)
    assert sh("score-boundaries corpus/phones.ctm out.ctm --json").json["within_10ms"] > 97
    phones = " ".join(item.label for item in read_ctm(Path("corpus/phones.ctm"))["s0-0"])
    timed = json.loads(sh(f"timings better corpus/s0/s0-0.wav --phones --text '{phones}' --format json").out)
    assert " ".join(phone["phone"] for phone in timed["phones"]) == phones


def test_the_sequence_recogniser_learns_the_phones(sh):
    sh("convert corpus/phones.ctm true --to alignment --features feats/train --lexicon data/lexicon.txt")
    sh("train-sequence feats/train true frames basis model")
    sh("decode-sequence model feats/test out")
    sh("convert ali-test phones.txt")
    assert sh("score phones.txt out/text --json").json["wer"] < 10


def test_spotting_in_a_long_recording(sh):
    sh("train-spotter final feats/dev spotter --pairs 40")
    result = sh("score-spotter spotter feats/test --json --plot roc.png").json
    assert min(result["hmm"]["auc"], result["large_margin"]["auc"]) > 0.97
    assert (result["keywords"], Path("roc.png").read_bytes()[1:4]) == (3, b"PNG")
    rng = np.random.default_rng(5)
    words = rng.choice(["mask", "moose", "key", "sumi"], 150)
    soundfile.write("long.wav", toy.speak(words, rng)[0], 16000)
    said = [word for word in asrkit.load("final").align("long.wav", " ".join(words)).words if word.label == "sumi"]
    assert said[-1].end > 45  # Past the first search window.
    for bundle, keyword, flags in (("spotter", "SUMI", "--false-alarms 0"), ("final", "/s uw m iy/", "")):
        hits = sh(f"spot {bundle} long.wav --keyword '{keyword}' --format json {flags}").json["hits"]
        best = sorted(sorted(hits, key=lambda hit: -hit["score"])[: len(said)], key=lambda hit: hit["start"])
        np.testing.assert_allclose([(hit["start"], hit["end"]) for hit in best], [word[1:3] for word in said], atol=0.2)
    lenient = sh("spot spotter long.wav --keyword sumi --false-alarms 5000").out
    assert lenient.count("\n") > sh("spot spotter long.wav --keyword sumi --false-alarms 0").out.count("\n")
    assert "between slashes" in sh("spot final long.wav --keyword zebra", 1).err


def test_the_sequence_recogniser_learns_from_copies_by_their_originals_alignment(sh):
    sh("features data/train copies --copies 1 --word-times ali/words.ctm")
    sh("dataset copies ali copy-frames --cap 50 --context -2,0,2")
    sh("train-sequence copies ali copy-frames basis model --epochs 1")
    sh("features data/test plain")
    sh("decode-sequence model plain out")
    sh("convert ali-test phones.txt")
    assert sh("score phones.txt out/text --json").json["wer"] < 25
