import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrkit.cli.commands import all_commands

COMMANDS = all_commands()


def options_of(path):
    return json.loads(Path(path, "manifest.json").read_text())["options"]


def test_help_imports_nothing_heavy():
    probe = "import sys; from asrkit.cli import run; run(['train-svm', '--help']);"
    probe += "print({'numpy', 'numba', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).endswith("set()\n")


def test_a_command_imports_no_later_module_of_commands():
    probe = "import sys; from asrkit.cli.commands import SectionedGroup; from click import Context;"
    probe += "group = SectionedGroup(); print(group.get_command(Context(group), 'transcribe').name, *sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert printed[0] == "transcribe"
    assert "asrkit.cli.training" not in printed


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_parses(cli, name):
    command = COMMANDS[name]
    assert command.example in cli(name, "--help").out
    assert command.make_context(name, shlex.split(command.example.split(">>")[0])[2:]).params


def test_flags_beat_later_files_which_beat_profiles_sections_and_defaults(sh):
    Path("a.yaml").write_text(
        "dataset:\n  cap: 10\n  folds: 4\n  seed: 1\n  lda_shrinkage: 1e-5\ndataset/x:\n  folds: 5\n  context: [0]\n"
    )
    Path("b.yaml").write_text("dataset:\n  seed: 2\n  context: -1, 1\nprepare:\n  tier: no\n")
    sh("dataset feats/train ali out --config a.yaml --config b.yaml --profile x --cap 20")
    chosen = options_of("out")
    assert [chosen[key] for key in ("cap", "folds", "seed", "context", "lda_shrinkage", "balance")] == [
        20,
        5,
        2,
        [-1, 1],
        1e-5,
        "capped",
    ]
    sh("prepare corpus prepared --config b.yaml")
    assert options_of("prepared")["tier"] == "no"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("train-svm:\n  gama: 1", 'c.yaml:2: train-svm has no option "gama". Did you mean "gamma"?'),
        ("datset:\n  cap: 1", 'Did you mean "dataset"?'),
        ("cap: 1", "below its command"),
        ("dataset:\n  cap: many", 'c.yaml:2: cap is "many". Give a whole number.'),
        ("dataset:\n  cap: 1\n  cap: 2", "already at c.yaml:2"),
        ("dataset: [", "not valid YAML"),
        ("dataset: !!python/object/apply:os.getpid []", "holds no options"),
    ],
)
def test_bad_configuration_names_the_line_and_the_fix(sh, content, message):
    Path("c.yaml").write_text(content)
    assert message in sh("dataset feats/train ali out --config c.yaml", 1).err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("train-smv", 2, 'Did you mean "train-svm"?'),
        ("train-svm frames out --c -1", 2, "above 0"),
        ("train-svm frames out --solver wls", 2, "needs a basis"),
        ("train-svm ali out", 1, 'ali: is of kind "alignment" where "dataset" is needed'),
        ("features nowhere out", 1, "nowhere: no such file or folder"),
        ("features data/train out --rate 22050", 2, "multiple of 100"),
        ("tie svm out", 2, "--dev"),
        ("decode gmm data/lexicon.txt feats/test out --selection 10", 2, "pairwise SVM"),
        ("decode gmm corpus/s0/s0-0.wav feats/test out", 1, "s0-0.wav"),
        ("dataset feats/dev ali out", 1, "aligns no utterance of feats/dev"),
        ("transcribe svm corpus/s0/s0-0.wav", 1, '"bundle" is needed'),
        ("transcribe final missing.wav", 1, "missing.wav: no such file"),
    ],
)
def test_mistakes_get_one_line_and_leave_no_output(sh, here, line, status, message):
    error = sh(line, status).err
    assert message in error
    assert (error.count("\n"), list(here.glob("*out*"))) == (1, [])


@pytest.mark.parametrize(("name", "flag"), [("transcribe", "--lm"), ("spot", "--keyword"), ("timings", "--output-dir")])
def test_a_flag_without_its_value_is_refused(sh, name, flag):
    assert "requires an argument" in sh(f"{name} final corpus/s0/s0-0.wav {flag}", 2).err


@pytest.fixture
def broken(here):
    """A copy of the dev data with an empty file, a missing one, one too short for its words and one of silence."""
    shutil.copytree("data/dev", "broken")
    Path("empty.wav").touch()
    soundfile.write("short.wav", np.ones(800) / 9, 16000)
    soundfile.write("silent.wav", np.zeros(8000), 16000)
    with Path("broken/wav.scp").open("a") as audio, Path("broken/text").open("a") as text:
        audio.write("x1 empty.wav\nx2 missing.wav\nx3 short.wav\nx4 silent.wav\n")
        text.write("x1 key\nx2 key\nx3 mask kama\nx4\n")


@pytest.mark.usefixtures("broken")
def test_bad_utterances_are_skipped_named_and_counted_unless_strict(sh):
    made = sh("features broken f")
    assert "failed 2" in made.out
    assert all(text in made.err for text in ('"x1"', "is empty", '"x2"'))
    aligned = sh("align gmm data/lexicon.txt f a --textgrid")
    assert "failed 1" in aligned.out
    assert "fewer than its transcript's 24 states" in aligned.err
    assert "x4 1 0.00 0.50 SIL" in Path("a/phones.ctm").read_text()
    assert Path("a/textgrids/x4.TextGrid").exists()
    assert '"x1"' in sh("features broken g --strict", 1).err
    Path("broken/wav.scp").write_text(Path("broken/wav.scp").read_text().replace("corpus", "moved"))
    assert "only 2 of" in sh("features broken g", 1).err


@pytest.mark.usefixtures("broken")
def test_validate_lists_everything_and_fixes_with_a_backup(sh):
    with Path("broken/text").open("a") as text:
        text.write("x4 again\nghost key\n")
    before, found = Path("broken/text").read_text(), sh("validate broken", 1).out
    assert all(
        text in found
        for text in ("already on line", '"ghost" is not in wav.scp', "is empty", "missing.wav", '"x3" has no speaker')
    )
    assert "validate --fix broken" in sh("validate broken", 1).err
    sh("validate --fix broken")
    assert Path("broken/.backup-1/text").read_text() == before
    assert "12 usable" in sh("validate broken").out


def test_pipes_run_only_when_allowed(sh):
    Path("piped").mkdir()
    Path("piped/wav.scp").write_text("u touch ran; cat corpus/s0/s0-0.wav |\n")
    assert "--allow-pipes" in sh("features piped out", 1).err
    assert not Path("ran").exists()
    assert sh("transcribe final piped --allow-pipes").out.split()[1:] == Path("corpus/s0/s0-0.txt").read_text().split()


def test_segments_may_end_at_minus_one_or_just_past_the_end(sh):
    Path("cut").mkdir()
    seconds = soundfile.info("corpus/s0/s0-0.wav").duration
    Path("cut/wav.scp").write_text("r corpus/s0/s0-0.wav\n")
    Path("cut/segments").write_text(f"a r 0.1 -1\nb r 0.1 {seconds + 0.2}\nc r 0.1 {seconds + 9}\n")
    assert f"done 2, failed 1; {2 * round(100 * seconds - 10)} frames" in sh("features cut out").out


def test_a_word_missing_from_the_lexicon_does_not_stop_training(sh):
    Path("less.txt").write_text(Path("data/lexicon.txt").read_text().replace("kama K AA M AA\n", "").upper())
    trained = sh("train-gmm less.txt feats/train out --gaussians 1 --iterations 8")
    assert "kama (" in trained.err
    assert "failed 0" in trained.out
    sh("decode out data/lexicon.txt feats/test heard")
    assert sh("score data/test heard --json").json["wer"] < 15


def test_completion_offers_commands_and_choices(cli):
    assert "_ASRKIT_COMPLETE" in cli("completion", "bash").out
    words = {"_ASRKIT_COMPLETE": "bash_complete", "COMP_WORDS": "asrkit train-svm --solver w", "COMP_CWORD": "3"}
    assert subprocess.check_output([sys.executable, "-m", "asrkit"], env=words, text=True).split() == ["plain,wls"]
