"""When a stage runs again, and what it says about it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import asrkit
from asrkit.runtime import staging
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log, log_to_stderr
from asrkit.runtime.staging import run_stage


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ASRKIT_WORK", raising=False)
    log_to_stderr(quiet=False)
    Path("text").write_text("one two\ntwo one\n")


@pytest.fixture
def change_code(monkeypatch):
    return lambda: monkeypatch.setattr(staging, "code_digest", lambda: "other code")


def make(content, stage="stage", kind="kind", force=False, **options):
    """Run a stage that writes `content` into out/file, and return what is there afterwards."""

    def build(out):
        out.text("file", content)
        return ""

    run_stage(Path("out"), stage, kind, {}, options, build, force=force)
    return Path("out/file").read_text()


def test_a_copy_of_the_package_counts_as_the_same_code_until_it_is_edited(cli):
    def run_copy():
        command = [sys.executable, "-P", "-m", "asrkit", "train-lm", "text", "lm"]
        environment = os.environ | {"PYTHONPATH": "site"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr

    cli("train-lm", "text", "lm")
    package = Path(asrkit.__file__).parent
    shutil.copytree(package, "site/asrkit", ignore=shutil.ignore_patterns("__pycache__"), copy_function=shutil.copy)
    assert run_copy() == "lm: up to date\n"
    with Path("site/asrkit/lm/ngram.py").open("a") as source:
        source.write("DISCOUNT = 0.5\n")
    assert "lm: running again, because of a change in asrkit's code\n" in run_copy()


def test_a_rerun_names_the_options_and_inputs_that_changed(cli):
    cli("train-lm", "text", "lm")
    assert "because of a change in --order\n" in cli("train-lm", "text", "lm", "--order", 1).err
    Path("text").write_text("one three\n")
    assert "because of a change in the input" in cli("train-lm", "text", "lm", "--order", 1).err


def test_what_other_code_made_is_still_an_input(change_code):
    make("old")
    change_code()
    inputs = {"earlier": Path("out")}
    assert run_stage(Path("next"), "next", "kind", inputs, {}, lambda out: Path("out/file").read_text()) == "old"


@pytest.mark.parametrize("same_code", [True, False])
def test_checkpoints_serve_only_the_code_that_wrote_them(change_code, same_code):
    def interrupted(out):
        (out.scratch / "machines.npz").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_stage(Path("out"), "stage", "kind", {}, {}, interrupted)
    if not same_code:
        change_code()
    found = run_stage(Path("out"), "stage", "kind", {}, {}, lambda out: str(list(out.scratch.iterdir())))
    assert ("machines.npz" in found) == same_code


def test_a_download_is_fetched_again_for_another_address_but_not_for_other_code(change_code):
    make("first", "download", "download", url="a")
    change_code()
    assert make("second", "download", "download", url="a") == "first"
    assert make("third", "download", "download", url="b") == "third"


def test_an_unedited_corpus_is_prepared_again_by_other_code(change_code):
    make("old", "prepare", "corpus")
    change_code()
    assert make("new", "prepare", "corpus") == "new"


@pytest.mark.parametrize("edited", ["out/file", "out/added"])
def test_an_edited_corpus_outlives_a_change_of_code(change_code, capsys, edited):
    make("old", "prepare", "corpus", share=1)
    Path(edited).write_text("corrected")
    change_code()
    make("new", "prepare", "corpus", share=1, new_option=0)
    assert "warning: out: asrkit's code has changed, but this is kept" in capsys.readouterr().err
    with pytest.raises(InputError, match=Path(edited).name):
        make("new", "prepare", "corpus", share=2)
    assert Path(edited).read_text() == "corrected"


def test_log_lines_name_the_output_of_their_stage(capsys):
    def build(out):
        log.warning("odd")
        return ""

    run_stage(Path("far/away/svm/trial/model"), "stage", "kind", {}, {}, build)
    log.info("afterwards")
    assert capsys.readouterr().err == "warning: svm/trial/model: odd\nafterwards\n"


def test_in_a_recipe_summaries_and_logs_name_the_place_in_the_work_folder(cli, monkeypatch):
    alone = cli("train-lm", "text", "work/an4/lm")
    monkeypatch.setenv("ASRKIT_WORK", str(Path("work/an4").absolute()))
    in_recipe = cli("train-lm", "text", "work/an4/lm")
    assert in_recipe.out == f"lm: {alone.out}"
    assert in_recipe.err == "lm: up to date\n"
