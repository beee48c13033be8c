"""What the recipes' scripts ask of asrkit. A stand-in for the command records its calls."""

import contextlib
import json
import re
import shutil
from pathlib import Path

import pytest
import toy

from asrkit.io.yaml import read_yaml

ROOT = Path(__file__).parents[1]
RECIPES = ("custom", "digits", "children", "timit", "demo", "english")


def values_of(flag, calls):
    return {call[k + 1] for call in calls for k, word in enumerate(call) if word == flag}


@pytest.mark.parametrize("name", RECIPES[:4])
def test_a_copy_uses_its_own_steps_and_configuration(cli, dry_run, tmp_path, name):
    copy = tmp_path / "my copy"
    cli("recipe", name, "--copy", copy)
    with (copy / "recipes/steps/evaluate.sh").open("a") as step:
        step.write("asrkit edited\n")

    calls = dry_run(name, "--all", root=copy)

    assert "edited" in [call[0] for call in calls]
    assert values_of("--config", calls) == {f"{copy}/conf/{name}.yaml"}
    command, flag, file = "train-triphones", "--questions", copy / "conf/questions.yaml"
    if name == "timit":
        command, flag, file = "train-hierarchy", "--tree", copy / "conf/phone-tree.yaml"
    assert file.is_file()
    from_nothing = [call for call in calls if call[0] == command and {"--like", "--trees"}.isdisjoint(call)]
    assert {call[call.index(flag) + 1] for call in from_nothing} == {str(file)}


def test_a_copy_of_the_release_still_runs(cli, dry_run, tmp_path):
    """Its calls are made again in this process, which is much quicker than one process for each."""
    toy.write_corpus(tmp_path / "c", speakers=5, utterances=8)
    (tmp_path / "tiny.yaml").write_text(
        "train-gmm: {gaussians: 1, iterations: 8}\ndataset: {cap: 60}\nbasis: {size: 60}\ntune: {prior-exponents: 0}"
    )
    for system in ("gmm", "svm"):
        (tmp_path / "w" / system / "bundle").mkdir(parents=True)
    calls = dry_run("custom", "--config", "tiny.yaml", root=ROOT / "tests/stored/recipe-0.1.0")
    shutil.rmtree(tmp_path / "w")

    with contextlib.chdir(tmp_path):
        for call in calls:
            cli(*call)

    results = json.loads((tmp_path / "w/results.json").read_text())
    assert results["systems"]["svm"]["description"] == "monophone SVMs: compact, refined"
    assert results["systems"][results["final"]]["wer"] < 15


def test_a_copy_replaces_nothing(cli, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "not an empty folder" in cli("recipe", "custom", "--copy", tmp_path, status=1).err
    assert "not an empty folder" in cli("recipe", "custom", "--copy", tmp_path / "notes", status=1).err


def with_readers(folder):
    """The flag, and what `prepare` would write: three readers, of whom the model hears the last."""
    tables = {"wav.scp": "{0}1 x.wav", "text": "{0}1 word", "utt2spk": "{0}1 {0}", "spk2utt": "{0} {0}1"}
    for data, speakers in {"readers/train": "abc", "readers/full": "abc", "data/train": "z", "data/full": "z"}.items():
        (folder / "w" / data).mkdir(parents=True, exist_ok=True)
        for table, line in tables.items():
            (folder / "w" / data / table).write_text("".join(line.format(speaker) + "\n" for speaker in speakers))
    (folder / "w/readers/ratings").write_text("a1 10\nb1 10\nc1 10\n")
    return "--readers", folder


def test_the_english_model_hears_a_third_of_the_readers_and_gets_an_assessor(dry_run, tmp_path):
    calls = dry_run("english", *with_readers(tmp_path))
    assert (tmp_path / "w/with-readers/full/utt2spk").read_text() == "c1 c\nz1 z\n"
    (training,) = (call for call in calls if call[0] == "train-assessor")
    assert training[-1] in next(call for call in calls if call[0] == "pick")


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_declares_its_profiles_and_uses_the_given_lm(dry_run, tmp_path, name):
    (tmp_path / "my.arpa").touch()
    calls = dry_run(name, "--all", "--encoder", "--lm", "my.arpa")
    if name == "custom":
        (tmp_path / "w/data/lexicon.txt").unlink()
    other_calls = dry_run(name, "--all", "--encoder", *(with_readers(tmp_path) if name == "english" else ()))
    assert values_of("--profile", calls + other_calls) == set(read_yaml(ROOT / f"conf/{name}.yaml")["profiles"])
    assert values_of("--lm", [call for call in calls if call[0] == "bundle"]) == {"my.arpa"}


def test_a_missing_lm_is_refused(recipe, tmp_path):
    assert "my.arpa: no such file" in recipe("digits", "--lm", "my.arpa", status=1, cwd=tmp_path).err


def test_tasks_last_until_their_stage_or_an_earlier_one_is_run(dry_run, tmp_path):
    def tasks():
        return {path.name.split(".")[0] for path in tmp_path.glob("w/tasks/*.json")}

    dry_run("timit", "--all")
    (tmp_path / "w/tasks/unknown.json").write_text("{}")
    dry_run("timit", "--stage", 10)
    assert tasks() == {"hierarchy", "alignment", "unknown"}
    dry_run("timit", "--stage", 7)
    assert tasks() == {"hierarchy", "unknown"}
    dry_run("timit", "--stop-stage", 2)
    assert not list(tmp_path.glob("w/tasks/*"))


def test_an_earlier_report_is_renewed(dry_run, tmp_path):
    assert "report" not in [call[0] for call in dry_run("timit", "--stage", 10)]
    (tmp_path / "w/report.html").touch()
    assert "report" in [call[0] for call in dry_run("timit", "--stage", 10)]


@pytest.mark.parametrize("name", RECIPES)
def test_help_lists_every_option_and_stage(cli, recipe, name):
    parser = (ROOT / "recipes/common.sh").read_text().partition("while (($#))")[2].partition("\ndone")[0]
    options = set(re.findall(r"--[a-z-]+", parser)) - {"--help"}
    titles = re.findall(r'stage \d+ "(.*?)"', (ROOT / "recipes" / name / "run.sh").read_text())
    assert len(options) >= 12
    command = ["demo"] if name == "demo" else ["recipe", name]
    for text in (recipe(name, "--help").out, cli(*command, "--help").out):
        assert options <= set(re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE))
        assert re.findall(r"^ +\d+  (.*)", text, re.MULTILINE) == titles


@pytest.mark.parametrize(("name", "add_on"), [("digits", "spotter"), ("children", "assessor"), ("timit", "aligner")])
def test_an_add_on_gets_the_encoders_features_when_that_system_is_best(dry_run, tmp_path, name, add_on):
    def features_used():
        (call,) = [call for call in dry_run(name, "--all", "--encoder") if call[0] == f"train-{add_on}"]
        return [word for word in call if word.startswith("w/feats/")]

    (tmp_path / "w/data/ratings").touch()
    assert features_used() in (["w/feats/dev"], ["w/feats/full"])
    (tmp_path / "w/best/pass1/model").mkdir(parents=True)
    (tmp_path / "w/best/pass1/model/encoder.onnx").touch()
    assert features_used() in (["w/feats/encoder/dev"], ["w/feats/encoder/full"])


def test_a_tiny_dev_set_brings_folds_that_count_in_the_choice(dry_run, tmp_path):
    def folds(*flags):
        calls = dry_run("timit", *flags)
        (pick,) = [call for call in calls if call[0] == "pick" and call[-1] == "w/best"]
        return values_of("--fold", [pick]), [call[-1] for call in calls if call[0] == "prepare"]

    (tmp_path / "w/svm/bundle").mkdir(parents=True)
    (tmp_path / "w/data/dev").mkdir()
    for k in (1, 2, 3):
        shutil.copytree(tmp_path / "w/data", tmp_path / f"w/folds/{k}/data")
    (tmp_path / "w/data/dev/utt2spk").write_text("a ann\nb ann\nc bob\n")
    decodes, prepared = folds()
    assert decodes == {f"w/folds/{k}/svm/decode-test" for k in (1, 2, 3)}
    assert prepared == ["w/data", "w/folds/1/data", "w/folds/2/data", "w/folds/3/data"]
    assert read_yaml(tmp_path / "w/folds/2/fold.yaml")["prepare"]["fold"] == ["2", "3"]
    assert folds("--folds", 0) == (set(), ["w/data"])
    (tmp_path / "w/data/dev/utt2spk").write_text("a ann\nb bob\nc cy\n")
    assert folds() == (set(), ["w/data"])


# What macOS lacks: it has bash 3.2, and BSD's tools in place of GNU's.
NOT_ON_MACOS = {
    "mapfile -t lines": r"\b(mapfile|readarray|coproc)\b",
    "declare -A table": r"\b(declare|local|typeset) -\w*[Agnlu]",
    "${name,,}": r"\$\{\w+(\[.\])?([,^]|@[A-Za-z])",
    "${list[-1]}": r"\[-\d+\]|\$\{\w+:\d+:-",
    "a |& b": r"\|&|&>>|;;?&",
    "[[ -v name ]]": r"\[\[? -v |\bwait -n|\{\d+\.\.\d+\.\.|%\(.*\)T|\bEPOCH|\bBASHPID",
    "shopt -s globstar": r"\b(globstar|lastpipe|inherit_errexit)\b",
    "readlink -f x": r"\breadlink -|\b(realpath|nproc|timeout|tac|shuf|sha\d+sum|md5sum)\b",
    "sed -i s/a/b/ x": r"\bsed -\w*[irz]|\bgrep -\w*P|\b(stat -c|date -d|du -b|head -n -|ln -\w*[rT]|xargs -r)",
    "cp --parents a b": r"\b(cp|mv|rm|ln|mkdir|sort|cut|sed|head|tail|wc|du) (-\w+ )*--\w",
}
SCRIPTS = sorted(ROOT.glob("recipes/**/*.sh"))


@pytest.mark.parametrize(("example", "pattern"), NOT_ON_MACOS.items())
def test_scripts_keep_to_what_macos_has(example, pattern):
    assert re.search(pattern, example)
    for script in SCRIPTS:
        assert not re.search(pattern, re.sub(r"(?m)(^| )# .*", "", script.read_text())), script


def test_scripts_guard_arrays_that_may_be_empty():
    """Under `set -u`, bash 3.2 takes an empty array for an unset variable."""
    guarded = 0
    for script in SCRIPTS:
        text = script.read_text()
        for name in re.findall(r'(\w+)=\((?:"\$@")?\)', text):
            expansion = f"${{{name}[@]}}"
            uses = text.count(f'${{{name}[@]+"{expansion}"}}')
            assert uses == text.count(expansion), (script, name)
            guarded += uses
    assert guarded
