import json
from dataclasses import replace

import numpy as np
import pytest
import toy
from scipy.special import expit, logsumexp
from scipy.stats import norm

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.hybrid.segmental import composite_vectors
from asrkit.acoustic.models import open_model
from asrkit.acoustic.options import AdaptOptions
from asrkit.acoustic.transform.adaptation import WARPS, Adapter, transformed
from asrkit.decoding.adapting import trusted
from asrkit.features.extraction import RawFeatures, in_memory
from asrkit.features.mfcc import mfcc
from asrkit.features.store import Entry, FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.lexicon.lexicon import read_lexicon


def wer(sh, model, flags="", features="feats/test"):
    sh(f"decode {model} data/lexicon.txt {features} out {flags}")
    return sh("score data/test/text out/text --json").json["wer"]


def test_gmm_scores_are_mixture_densities(trained):
    model, x = open_model(trained / "gmm"), FeatureSet.open(trained / "feats/test").frames(0)
    densities = norm.logpdf(x[:, None, None], model.means, np.sqrt(model.variances)).sum(axis=3)
    np.testing.assert_allclose(
        all_scores(model, x), logsumexp(densities, b=model.weights, axis=2), rtol=1e-3, atol=1e-2
    )


def test_a_flat_start_finds_the_true_boundaries(sh):
    assert sh("score-boundaries corpus/phones.ctm ali-test/phones.ctm --json").json["within_40ms"] > 85


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        ("gmm", ""),
        ("svm", ""),
        ("compact", ""),
        ("compact", "--frame-step 2"),
        ("svm", "--coupling wlw"),
        ("svm", "--transition-scale 0 --word-penalty 2"),
        ("compact", "--selection 1e3"),
    ],
)
def test_every_model_recognises_the_toy_language(sh, model, flags):
    assert wer(sh, model, flags) < 4


@pytest.mark.parametrize(
    ("dataset", "training"),
    [
        ("--states-per-phone 1", ""),
        ("--lda 20 --hard-for gmm", "--kernel linear --c 0.1"),
        ("--balance strict", "--kernel polynomial --degree 2"),
        ("", "--scheme ovr"),
        ("", "--tie-below 0.95 --min-frames 50"),
    ],
)
def test_variants_of_training(sh, dataset, training):
    log = sh(f"dataset feats/train ali small --cap 100 {dataset}").err
    assert ("throws away" in log) == ("strict" in dataset)
    assert ("will not be trained" in sh(f"train-svm small model {training}").err) == ("tie" in training)
    assert wer(sh, "model", "--word-penalty 2") < 8


def test_unbounded_selection_decodes_exactly_as_dense_scores_do(sh, here):
    sh("decode svm data/lexicon.txt feats/test dense --nbest 3")
    sh("decode svm data/lexicon.txt feats/test selected --nbest 3 --selection inf")
    assert (here / "dense/text").read_text() == (here / "selected/text").read_text()
    scores = [
        [json.loads(line)["hypotheses"][0]["score"] for line in (here / name / "nbest.jsonl").read_text().splitlines()]
        for name in ("dense", "selected")
    ]
    np.testing.assert_allclose(*scores, atol=0.05)
    sh("decode svm data/lexicon.txt feats/test few --selection 100")
    assert sh("info --score few --json").json["evaluated"] < 0.6 * sh("info --score selected --json").json["evaluated"]


def test_tying_prefers_no_tying_on_a_draw_and_compression_keeps_scores(sh, here):
    assert (
        "threshold 0: 0 of"
        in sh("tie svm chosen --dev feats/dev --lexicon data/lexicon.txt --tuning tuning --threshold 0.6").out
    )
    sh("tie svm tied --threshold 0.97 --min-frames 50")
    assert "in the repository" in sh("compress tied small").out
    tied, small, x = (
        open_model(here / "tied"),
        open_model(here / "small"),
        FeatureSet.open(here / "feats/test").frames(0),
    )
    assert len(tied.machines) == (here / "tied/pairs.tsv").read_text().count("\tno") < 210
    assert len(small.machines.expansion.vectors) < len(open_model(here / "svm").machines.expansion.vectors)
    np.testing.assert_allclose(all_scores(small, x), all_scores(tied, x), atol=1e-3)


@pytest.mark.parametrize("decision", ["posterior", "voting", "ddag"])
def test_frame_classification(sh, decision):
    result = sh(f"classify svm feats/test ali-test --decision {decision} --json").json
    assert result["state_accuracy"] > 75
    assert result["error"] == pytest.approx(
        100 * sum(count for *_, count in result["confusions"]) / result["frames"], abs=2
    )


def test_a_dataset_is_capped_and_its_folds_keep_speakers_apart(trained):
    dataset, features = Dataset.open(trained / "frames"), FeatureSet.open(trained / "feats/train")
    assert np.array_equal(dataset.samples.counts, np.minimum(dataset.trans_model.counts, 250))
    speaker_of = {
        row.tobytes(): entry.speaker for u, entry in enumerate(features.entries) for row in features.frames(u)
    }
    pairs = {(speaker_of[x[39:78].tobytes()], fold) for x, fold in zip(dataset.samples.x, dataset.samples.folds)}
    assert len(pairs) == len(features.speakers)


def test_adaptation_drops_a_word_that_is_always_misheard_as_another(trained):
    model, rng = open_model(trained / "gmm"), np.random.default_rng(0)
    said = {f"{word}{k}": word for word in ("mask", "key", "sumi") for k in range(5)}
    raw = [RawFeatures(Entry(name, "one", None), mfcc(toy.speak([word], rng)[0], 16000)) for name, word in said.items()]
    heard = {name: [word.replace("key", "mask")] for name, word in said.items()}
    adapter = Adapter(model, read_lexicon(trained / "data/lexicon.txt"), AdaptOptions())
    kept = trusted(adapter, in_memory(raw, model.front_end), heard)
    assert kept == {name: [word] for name, word in said.items() if word != "key"}


def test_features_made_otherwise_are_refused(sh):
    sh("features data/test narrow --rate 8000")
    assert (
        "narrow: made with rate 8000, but the model needs 16000" in sh("decode svm data/lexicon.txt narrow out", 1).err
    )


@pytest.mark.parametrize("combine", ["shared", "product", "average"])
@pytest.mark.parametrize("base", ["svm", "compact"])
def test_triphones_follow_their_formula_and_decode_and_align(sh, here, combine, base):
    pairs = "" if combine == "shared" else "--confusable 1 --max-pairs 6 --min-gain 1"
    sh(f"train-triphones {base} frames tri --combine {combine} --min-occupancy 25 {pairs}")
    model, x = open_model(here / "tri"), FeatureSet.open(here / "feats/test").frames(0)[30:31]
    vector, codes, owners = model.base.vectors_of(x, slice(0, 1)), model.machines.codes.dense(), model.owners
    logits, sizes, scores = (
        model.machines.logits(vector)[:, 0].astype(float),
        model.base.trained_on,
        all_scores(model, x)[0],
    )
    if combine == "shared":  # Averaged over a state's leaves, the likelihood is the state's own.
        mixed = np.bincount(owners, np.exp(scores.astype(float)) * model.trained_on) / sizes
        np.testing.assert_allclose(np.log(mixed), all_scores(model.base, x)[0], atol=0.01)
    else:
        plain = np.zeros((len(sizes), len(sizes)))
        plain[model.base.machines.pairs] = model.base.machines.logits(vector)[:, 0]
        leaf, state = codes[0].argmax(), owners[codes[0].argmax()]
        against = {rival: [] for rival in range(len(sizes)) if rival != state}
        for m in np.flatnonzero(codes[:, leaf]):
            own, other = (codes[m] == sign * codes[m, leaf] for sign in (1, -1))
            rival = owners[other.argmax()]
            balance = model.trained_on[other].sum() / model.trained_on[own].sum() * sizes[state] / sizes[rival]
            against[rival].append(codes[m, leaf] * logits[m] + np.log(balance))
        rule = np.sum if combine == "product" else np.mean
        pairwise = expit([rule(own or [(plain - plain.T)[state, rival]]) for rival, own in against.items()])
        assert scores[leaf] == pytest.approx(
            model.base.correction[state] - np.log((1 / pairwise).sum() - (len(sizes) - 2)), abs=0.01
        )
    assert wer(sh, "tri") < 6
    sh("align tri data/lexicon.txt feats/test aligned")
    assert sh("score-boundaries ali-test/phones.ctm aligned/phones.ctm --json").json["within_20ms"] > 90


def test_fmllr_undoes_a_distortion_and_leaves_a_short_speaker_near_the_identity(trained):
    features, rng = FeatureSet.open(trained / "feats/train"), np.random.default_rng(0)
    adapter = Adapter(
        open_model(trained / "gmm"),
        read_lexicon(trained / "data/lexicon.txt"),
        AdaptOptions(silence_weight=1, prior_frames=30),
    )
    distortion = np.eye(39, 40) + 0.04 * rng.standard_normal((39, 40))
    clean, words = [features.frames(u) for u in range(40)], [entry.words for entry in features.entries[:40]]
    distorted = [transformed(x, distortion) for x in clean]
    direct, undone = (transformed(np.vstack(x), adapter.estimate(x, words)) for x in (clean, distorted))
    assert np.std(undone - direct) < 0.3 * np.std(np.vstack(distorted) - np.vstack(clean))
    cautious = replace(adapter, options=AdaptOptions())
    np.testing.assert_allclose(cautious.estimate([clean[0][:2]], words[:1]), np.eye(39, 40), atol=1e-3)
    assert np.std(transformed(clean[0], cautious.estimate(clean[:1], words[:1])) - clean[0]) < 0.5


@pytest.mark.parametrize("voice", [0.88, 1.14])
def test_vtln_finds_how_much_higher_a_voice_is(trained, voice):
    model, rng = open_model(trained / "gmm"), np.random.default_rng(0)
    words = [rng.choice(list(toy.LEXICON), 3).tolist() for _ in range(8)]
    features = in_memory(
        [RawFeatures(Entry(str(k), "s", w), mfcc(toy.speak(w, rng, voice)[0], 16000)) for k, w in enumerate(words)],
        model.front_end,
    )
    adapter = Adapter(model, read_lexicon(trained / "data/lexicon.txt"), AdaptOptions(method="vtln"))
    found = adapter.estimate([features.frames(u) for u in range(8)], words)
    transforms = {warp: np.pad(model.front_end.warp(warp), ((0, 0), (0, 1))) for warp in WARPS}
    assert min(WARPS, key=lambda warp: np.abs(transforms[warp] - found).sum()) == pytest.approx(voice, abs=0.06)


def test_composite_vectors_by_hand():
    frames = np.arange(12, dtype=np.float32)[:, None]
    found = composite_vectors(frames, np.array([2, 0]), np.array([12, 2]), (3, 4, 3))
    np.testing.assert_allclose(found, [[3, 6.5, 10, np.log(10)], [0, 0.5, 1, np.log(2)]], atol=1e-5)


def test_gaussian_triphones_share_the_trees_and_follow_their_formula(sh, here):
    sh("train-triphones compact frames tri --min-occupancy 25 --word-positions")
    sh("dataset feats/train ali plain --context 0")
    sh("train-triphones gmm plain gaussian --trees tri --gaussians 2")
    model, x = open_model(here / "gaussian"), FeatureSet.open(here / "feats/test").frames(0)[30:40]
    assert np.array_equal(model.trans_model.table, open_model(here / "tri").trans_model.table)

    leaves, owners = model.mixtures, model.owners
    densities = norm.logpdf(x[:, None, None], leaves.means, np.sqrt(leaves.variances)).sum(axis=3)
    own = logsumexp(densities, b=leaves.weights, axis=2)
    siblings = (owners[:, None] == owners) * model.trained_on
    pooled = logsumexp(own[:, None], b=siblings / siblings.sum(axis=1, keepdims=True), axis=2)
    expected = all_scores(open_model(here / "gmm"), x)[:, owners] + own - pooled
    np.testing.assert_allclose(all_scores(model, x), expected, rtol=1e-3, atol=0.05)
    assert wer(sh, "gaussian") < 6
    assert "where a GMM is needed" in sh("train-triphones compact plain refused --trees tri", status=1).err
