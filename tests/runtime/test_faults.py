"""Interrupted, concurrent and repeated runs, and damaged artifacts."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from asrkit.io.kaldi.datadir import read_data
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import run_stage

# Saves a checkpoint after every machine, and dawdles, so that there is time to interrupt it.
SLOW_TRAINING = """
import time
from asrkit.cli import main
from asrkit.svm import training
training._SECONDS_BETWEEN_SAVES = 0
add = training.Checkpoints.add
training.Checkpoints.add = lambda *arguments: (add(*arguments), time.sleep(0.2))
main()
"""


def digest(path):
    return open_artifact(Path(path)).manifest["digest"]


def test_a_stage_reruns_only_when_its_options_or_inputs_change(sh, here):
    shutil.copytree("data/dev", "own")
    first = sh("features own out")
    again = sh("features own out --jobs 1")
    assert (again.out, "up to date" in again.err, "up to date" in first.err) == (first.out, True, False)
    assert "up to date" not in sh("features own out --cmvn utterance").err
    Path("own/text").write_text(Path("own/text").read_text().replace("key", "seek"))
    assert "up to date" not in sh("features own out --cmvn utterance").err
    assert not list(here.glob(".*"))


def test_results_do_not_depend_on_jobs(sh):
    sh("features data/train f --jobs 3")
    sh("train-gmm data/lexicon.txt feats/train g --gaussians 2 --iterations 10 --jobs 1")
    sh("train-svm frames s --jobs 1")
    assert [digest(name) for name in "fgs"] == [digest(name) for name in ("feats/train", "gmm", "svm")]


def test_a_stage_never_replaces_what_it_did_not_write(sh):
    Path("mine").mkdir()
    Path("mine/manifest.json").write_text('{"name": "my app"}')
    assert "not an artifact that asrkit wrote" in sh("features data/dev mine", 1).err
    sh("features data/dev out")
    Path("out/notes.txt").write_text("keep me")
    assert "notes.txt" in sh("features data/dev out --cmvn utterance", 1).err
    assert 'is of kind "features"' in sh("basis frames out", 1).err
    assert "would replace the input" in sh("compress svm svm", 1).err
    assert Path("out/notes.txt").read_text() == "keep me"


def test_no_output_replaces_what_an_input_names(sh):
    sh("add-noise data/dev noisy --snr 10")
    shutil.copytree("noisy", "tables", ignore=shutil.ignore_patterns("manifest.json", "*.wav", "*.flac"))
    audio = Path(read_data(Path("noisy"))[0].source)
    before = audio.read_bytes()
    Path("tables/wav.scp").write_text("".join(f"{one.name} {one.source}\n" for one in read_data(Path("noisy"))))
    assert "would replace the input" in sh("add-noise tables noisy --snr 0", 1).err
    assert "is not a web page" in sh("report . --page tables/text", 2).err
    assert audio.read_bytes() == before


def test_corrections_to_a_prepared_corpus_are_kept(sh):
    sh("prepare corpus out")
    Path("out/dev/text").write_text("corrected")
    assert "up to date" in sh("prepare corpus out").err
    assert "dev/text" in sh("prepare corpus out --dev-share 0.3", 1).err
    assert Path("out/dev/text").read_text() == "corrected"


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.npy", lambda content: content[:-9], "weights.npy: truncated or altered"),
        ("vectors.npy", lambda content: content[:-1] + b"!", "vectors.npy: truncated or altered"),
        ("manifest.json", lambda content: content[:200], "manifest.json: truncated or altered"),
        ("manifest.json", lambda content: content.replace(b'"SIL"', b'"SIT"'), "manifest.json: truncated or altered"),
        ("manifest.json", lambda content: content.replace(b'"format": 2', b'"format": 99'), "copy: has format 99"),
    ],
)
def test_a_damaged_or_newer_artifact_is_refused_by_name(sh, file, damage, message):
    shutil.copytree("svm", "copy")
    Path("copy", file).write_bytes(damage(Path("copy", file).read_bytes()))
    assert message in sh("decode copy data/lexicon.txt feats/test out", 1).err
    assert not Path("out").exists()


def test_a_damaged_output_is_made_again(sh):
    sh("basis frames out --size 200")
    Path("out/centroids.npy").write_bytes(b"")
    assert "Making it again" in sh("basis frames out --size 200").err
    assert digest("out") == digest("basis")


def test_a_failure_keeps_the_earlier_output_and_leaves_nothing_else(tmp_path):
    def build(out):
        out.text("a", "new")
        raise OSError(errno.ENOSPC, "No space left on device")

    run_stage(tmp_path / "out", "stage", "kind", {}, {"version": 1}, lambda out: out.text("a", "old") or "")
    with pytest.raises(OSError, match="No space"):
        run_stage(tmp_path / "out", "stage", "kind", {}, {"version": 2}, build)
    assert (open_artifact(tmp_path / "out").path / "a").read_text() == "old"
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("arguments", ["features data/train out", "dataset feats/train ali out"])
def test_running_out_of_room_is_one_clear_line(here, arguments):
    done = subprocess.run(
        ["asrkit", *arguments.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Free some disk space" in done.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_interrupted_training_locks_out_a_second_run_and_resumes_to_the_same_model(sh, here, stop):
    command = [sys.executable, "-c", SLOW_TRAINING, "train-svm", "frames", "out"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        deadline = time.monotonic() + 120
        while len(list(here.glob(".out.building/*/*.npz"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.05)
        assert "another asrkit run is writing it" in sh("train-svm frames out", 1).err
        os.kill(process.pid, stop)
        assert "Traceback" not in process.communicate()[1]
    with pytest.raises(InputError, match="no such folder"):
        open_artifact(here / "out")
    assert "resuming with" in sh("train-svm frames out").err
    assert digest("out") == digest("svm")
    assert json.loads(Path("out/manifest.json").read_text())["options"]["seed"] == 0
