import re
import shutil
import subprocess

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from asrkit.io.kaldi.tables import format_table
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.trn import format_trn
from asrkit.scoring.boundaries import boundary_accuracy
from asrkit.scoring.detection import area_under_curve, equal_error_rate
from asrkit.scoring.errors import WordErrors, paired_test
from asrkit.scoring.normaliser import Normaliser


@pytest.mark.skipif(not shutil.which("sctk"), reason="sclite is not installed")
def test_counts_equal_sclites(cli, tmp_path):
    rng = np.random.default_rng(0)
    words = list("abcdefgh")
    said = {f"s{k % 3}_{k}": rng.choice(words, rng.integers(1, 12)).tolist() for k in range(200)}
    edits = (lambda w: [w], lambda w: [], lambda w: [rng.choice(words).upper()], lambda w: [w, rng.choice(words)])
    heard = {
        name: [new for w in own for new in edits[rng.choice(4, p=[0.7, 0.1, 0.1, 0.1])](w)]
        for name, own in said.items()
    }
    for name, table in (("ref", said), ("hyp", heard)):
        (tmp_path / name).write_text(format_table(table))
        (tmp_path / f"{name}.trn").write_text(format_trn(table))
    command = "sctk sclite -r ref.trn trn -h hyp.trn trn -i spu_id -o rsum stdout"
    row = re.search(r"\| Sum .*", subprocess.check_output(command.split(), cwd=tmp_path, text=True))[0]
    _, total, _, substitutions, deletions, insertions, *_ = map(int, re.findall(r"\d+", row))
    ours = cli("score", tmp_path / "ref", tmp_path / "hyp", "--json").json
    assert [ours[key] for key in ("words", "substitutions", "deletions", "insertions")] == [
        total,
        substitutions,
        deletions,
        insertions,
    ]


def test_score_by_hand_with_speakers_a_missing_hypothesis_and_a_map(cli, tmp_path):
    for name, content in {
        "text": "u1 A b, c\nu2 d e\n",
        "hyp": "u1 a x c y\nu9 z\n",
        "utt2spk": "u1 p\nu2 q\n",
        "map": "x b\ny\n",
    }.items():
        (tmp_path / name).write_text(content)
    scored = cli("score", tmp_path / "text", tmp_path / "hyp", "--json")
    assert [scored.json[key] for key in ("wer", "substitutions", "deletions", "insertions")] == [80, 1, 2, 1]
    assert (scored.json["speakers"]["p"]["wer"], scored.json["interval"]) == (66.67, [66.67, 100])
    assert "u2" in scored.err
    assert "WER 40.00%" in cli("score", tmp_path / "text", tmp_path / "hyp", "--map", tmp_path / "map").out
    assert cli("score", tmp_path / "text", tmp_path / "hyp", "--exact", "--json").json["wer"] == 100


def test_interval_and_paired_test_match_the_binomial():
    def system(wrong):
        return WordErrors.of(
            {str(k): ["a"] for k in range(400)},
            {str(k): ["b" if k < wrong else "a"] for k in range(400)},
            Normaliser({}),
        )

    assert system(80).summary()["interval"] == pytest.approx([20 - 3.92, 20 + 3.92], abs=0.4)
    assert paired_test(system(84), system(80))["p"] == pytest.approx(2 / 2**4, abs=0.03)
    assert paired_test(system(80), system(80))["p"] == 1


def test_auc_with_ties_and_equal_error_rate():
    rng = np.random.default_rng(0)
    truth = rng.random(20_000) < 0.3
    scores = (2 * truth + rng.standard_normal(len(truth))).round(1)
    assert area_under_curve(scores, truth) == pytest.approx(roc_auc_score(truth, scores))
    assert equal_error_rate(scores, truth) == pytest.approx(0.1587, abs=0.01)  # Phi(-1)


def test_boundaries_by_hand():
    truth = [Interval(label, start, 9) for label, start in zip("abcde", (0, 1, 2, 3, 4))]
    guess = [Interval(label, start, 9) for label, start in zip("ABCE", (0, 1.01, 1.975, 4.1))]
    assert list(boundary_accuracy({"u": truth}, {"u": guess}).values()) == [25, 25, 50, 50, 4]
