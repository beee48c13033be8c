"""`pick`, on bundles whose errors are made up so that the answer can be worked by hand."""

import numpy as np
import pytest

from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.staging import run_stage

UTTERANCES = 40


@pytest.fixture
def pick(cli, tmp_path):
    """Each system gets one word of ten wrong in so many utterances of dev."""

    def write(name, wrong):
        def build(out):
            errors = np.arange(UTTERANCES) < wrong
            out.array("dev_errors", np.column_stack([np.full(UTTERANCES, 10), errors] * 2))
            out.meta.update(dev_wer=wrong / 4, dev_cer=wrong / 4, dev_set="one")
            return ""

        run_stage(tmp_path / name / "bundle", "bundle", "bundle", {}, {}, build)
        return tmp_path / name / "bundle"

    def run(*flags, status=0, **wrong):
        return cli("pick", *(write(*system) for system in wrong.items()), tmp_path / "best", *flags, status=status)

    return run


def write_decode(path, wrong):
    def build(out):
        out.text("reference", "".join(f"u{k} yes\n" for k in range(UTTERANCES)))
        out.text("text", "".join(f"u{k} {'no' if k < wrong else 'yes'}\n" for k in range(UTTERANCES)))
        out.meta["score"] = {}
        return ""

    run_stage(path, "decode", "decode", {}, {}, build)
    return "--fold", path


@pytest.mark.parametrize(("fewer", "winner"), [(0, "simple"), (3, "simple"), (6, "rich")])
def test_a_lead_in_n_utterances_has_the_chance_of_n_heads(pick, fewer, winner):
    """One in 8 is not significant, and one in 64 is."""
    picked = pick("--significance", 0.05, poor=30, simple=10, rich=10 - fewer)
    assert f"picked {winner}," in picked.out
    assert ("not significant (p = 0.1" in picked.out) == (fewer == 3)


def test_without_a_significance_the_fewest_errors_win(pick):
    assert "picked rich," in pick(simple=10, rich=9).out
    assert "picked first," in pick(poor=11, first=10, second=10).out


def test_a_gap_in_character_errors_rules_a_system_out_even_if_it_is_not_significant(pick):
    """Three errors in 400 characters are 0.75 points."""
    assert "picked rich," in pick("--significance", 0.05, "--max-cer-gap", 0.5, simple=10, rich=7).out
    assert "picked simple," in pick("--significance", 0.05, "--max-cer-gap", 1, simple=10, rich=7).out


def test_folds_can_overturn_a_tiny_dev_set(pick, tmp_path):
    folds = [*write_decode(tmp_path / "1/simple/decode", 20), *write_decode(tmp_path / "1/rich/decode", 4)]
    assert "picked rich," in pick("--significance", 0.05, *folds, simple=8, rich=10).out
    rates = read_manifest(tmp_path / "best")["meta"]["choice"]["error_rates"]
    assert rates == {"simple": round(100 * 28 / 440, 2), "rich": round(100 * 14 / 440, 2)}
    assert "same folds" in pick(*folds[:2], status=1, simple=8, rich=10).err


def test_the_folds_of_a_corpus_test_each_training_speaker_once(sh, here):
    def speakers(folder):
        return {line.split()[1] for line in (here / folder / "utt2spk").read_text().splitlines()}

    for k in (1, 2):
        sh(f"prepare corpus fold{k} --fold {k},2")
        assert speakers(f"fold{k}/dev") == speakers("data/dev")
        assert speakers(f"fold{k}/full") == speakers("data/full") - speakers(f"fold{k}/test")
    assert speakers("fold1/test") == speakers("fold2/train") == speakers("data/train") - speakers("fold2/test")
    assert "such as 1,3" in sh("prepare corpus fold3 --fold 3,2", status=2).err
