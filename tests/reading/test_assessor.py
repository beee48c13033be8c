from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy
from scipy.special import expit

import asrkit
from asrkit.io.labels.textgrid import read_textgrid
from asrkit.reading.confidence import PhoneScores
from asrkit.reading.options import AssessorOptions
from asrkit.reading.words import WordExample, WordModel


@pytest.fixture(scope="module")
def assessor(cli, trained, rated):
    flags = "--size", 200, "--cap", 200, "--decoys", 0.3
    cli("train-assessor", trained / "final", rated / "feats-train", rated / "train/ratings", rated / "bundle", *flags)
    return rated


def reading(words, **changes):
    return toy.speak(words.split(), np.random.default_rng(3), spelling=toy.LEXICON | changes)[0]


def test_new_speakers_mistakes_are_found(cli, assessor):
    result = cli(
        "score-assessor",
        assessor / "bundle",
        assessor / "feats-test",
        assessor / "test/ratings",
        "--json",
        "--plot",
        assessor / "det.svg",
    ).json
    assert all(result[name]["auc"] > 0.9 for name in ("gop", "graph", "frame", "segmental", "combined"))
    assert result["combined"]["der"] < result["accept_all"]["der"] / 2
    assert result["combined"]["pearson"] > 0.7
    assert min(result["combined"]["precision"], result["combined"]["recall"]) > 70
    assert result["thresholds"]["0.1"]["recall"] >= result["combined"]["recall"]
    assert result["thresholds"]["0.1"]["precision"] <= result["combined"]["precision"]


def test_probabilities_are_calibrated_to_the_readers():
    """Two groups sound alike, and one errs five times as often. The scores say only a little."""
    rng = np.random.default_rng(0)

    def reading(share_wrong):
        wrong = rng.random(8) < share_wrong
        ids = np.ones(8, int)
        measures = rng.standard_normal((8, 4)) - 0.5 * wrong[:, None]
        return WordExample(
            PhoneScores(ids, np.arange(8), 5 * np.arange(8), 5 * ids, measures, ids), wrong, share_wrong < 0.2
        )

    examples = [reading(share) for share in (0.08, 0.4) for _ in range(200)]
    model = WordModel.train(examples, ["SIL", "AA"], AssessorOptions())
    log_odds = np.vstack([model.log_odds(reading(0.08).phones) for _ in range(100)])
    np.testing.assert_allclose(expit(log_odds).mean(axis=0), 0.08, atol=0.025)


def test_a_phone_that_scores_low_only_in_one_context_is_forgiven_there():
    """Raters pass a weak R after AA, and nowhere else. Words are AA R or IY R."""
    rng = np.random.default_rng(0)

    def reading(vowel, is_weak):
        ids = np.array([vowel, 3])
        measures = 0.3 * rng.standard_normal((2, 3)) - [[0], [3 * is_weak]]
        phones = PhoneScores(ids, np.zeros(2, int), np.array([0, 5]), np.array([5, 5]), measures, ids)
        return WordExample(phones, np.array([is_weak and vowel == 2]), True)

    examples = [reading(*case) for case in [(1, True), (1, True), (2, False), (2, False), (2, True)] * 40]
    model = WordModel.train(examples, ["SIL", "AA", "IY", "R"], AssessorOptions())
    assert [model.log_odds(reading(vowel, True).phones)[0, -1] > 0 for vowel in (1, 2)] == [False, True]


def test_readers_must_be_among_the_speakers(sh, assessor):
    Path("readers").write_text("nobody\n")
    line = f"train-assessor final {assessor}/feats-train {assessor}/train/ratings out --readers readers"
    assert "readers: names no speaker" in sh(line, status=1).err


def test_the_wrong_phone_is_blamed_in_every_format(sh, assessor):
    soundfile.write("read.wav", reading("mask seek moose", seek="S AA K"), 16000)
    Path("known.txt").write_text("SEEK S AA K\n")
    line = f"assess {assessor}/bundle read.wav --text 'Mask, seek moose.' --distractors known.txt"
    words = sh(f"{line} --format json").json["words"]
    assert [word["wrong"] for word in words] == [False, True, False]
    assert ("IY", "AA") in [(phone["phone"], phone["heard"]) for phone in words[1]["phones"] if phone["blamed"]]
    assert "heard AA" in sh(line).out
    assert "WRONG" not in sh(f"{line} --threshold 1").out
    sh(f"{line} --format textgrid --output-dir grids")
    assert read_textgrid(Path("grids/read.TextGrid"))["verdicts"][1].label.startswith("wrong")


@pytest.mark.parametrize("with_assessor", [True, False])
def test_skipped_words_silence_and_other_words_are_wrong(trained, assessor, with_assessor):
    recogniser = asrkit.load(assessor / "bundle" if with_assessor else trained / "final")

    def wrong(samples, text):
        return [word.wrong for word in recogniser.assess(samples, text, 16000)]

    assert wrong(reading("mask kama moose"), "mask kama moose") == [False] * 3
    assert wrong(reading("kama moose moose"), "kama moose key moose")[2]
    assert (
        wrong(reading("kama kama"), "sumi moose")
        == wrong(np.zeros(16000), "mask key")
        == wrong(np.zeros(0), "key key")
        == [True] * 2
    )
    assert "correct" not in [word.verdict for word in recogniser.assess(reading("key"), "mask kama sumi moose", 16000)]
    with pytest.raises(asrkit.InputError, match="no pronunciation of zebra"):
        wrong(reading("key"), "key zebra")


@pytest.mark.parametrize("with_assessor", [True, False])
@pytest.mark.parametrize(("before", "between", "after"), [(0, 0, 1), (0, 0, 60), (9, 0, 0), (0, 9, 0), (9, 9, 9)])
def test_words_that_were_not_read_leave_the_others_alone(trained, assessor, with_assessor, before, between, after):
    recogniser = asrkit.load(assessor / "bundle" if with_assessor else trained / "final")
    text = ["sumi"] * before + ["mask", "kama"] + ["sumi"] * between + ["key", "mask"] + ["sumi"] * after
    verdicts = recogniser.assess(reading("mask kama key mask"), " ".join(text), 16000)
    expected = ["omitted" if word == "sumi" else "correct" for word in text[: len(text) - after]] + ["unread"] * after
    assert [word.verdict for word in verdicts] == expected
    assert [word.wrong for word in verdicts] == [verdict == "omitted" for verdict in expected]
    assert [word.start == word.end for word in verdicts] == [word == "sumi" for word in text]
    assert all(word.end <= following.start for word, following in pairwise(verdicts))


def test_a_textgrid_lists_the_words_that_were_not_read(sh, assessor):
    soundfile.write("read.wav", reading("mask kama"), 16000)
    sh(f"assess {assessor}/bundle read.wav --text 'mask kama {'sumi ' * 200}' --format textgrid --output-dir grids")
    tiers = read_textgrid(Path("grids/read.TextGrid"))
    assert [word.label for word in tiers["words"]] == ["mask", "kama"]
    assert [run.label.split() for run in tiers["not read"]] == [["sumi"] * 200]
