"""What the commands that use a bundle do with the files that they are given."""

import json
import shutil
from pathlib import Path

import pytest

from asrkit.inference.transcription import Transcriber
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import format_textgrid


def copy(name, target):
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(f"corpus/{name[:2]}/{name}.wav", target)
    return Path(f"corpus/{name[:2]}/{name}.txt").read_text()


@pytest.mark.parametrize("with_text_file", [False, True])
@pytest.mark.parametrize("folder", ["inbox", "link"])
def test_overwrite_spares_the_users_textgrid(sh, folder, with_text_file):
    said = copy("s1-0", "inbox/one.wav")
    grid = format_textgrid({"transcription": [Interval(said, 0, 1)], "notes": [Interval("creaky", 0, 0.5)]}, 1)
    Path("inbox/one.TextGrid").write_text(grid)
    Path("link").symlink_to("inbox")
    if with_text_file:
        Path("inbox/one.txt").write_text(said)
    refused = sh(f"timings final inbox --format textgrid --output-dir {folder} --overwrite", 1)
    assert "one.TextGrid: is an input" in refused.err
    assert Path("inbox/one.TextGrid").read_text() == grid


def test_overwrite_replaces_earlier_output_but_not_a_transcript_or_a_list_of_phrases(sh):
    said = copy("s1-0", "inbox/one.wav")
    sh("transcribe final inbox --output-dir inbox")
    sh("transcribe final inbox --output-dir inbox --overwrite")
    assert Path("inbox/one.txt").read_text() == f"one {said}\n"
    for file, flags in (("inbox/one.txt", "--output-dir inbox"), ("one.txt", "--output-dir . --phrases one.txt")):
        Path(file).write_text(said)
        sh(f"transcribe final inbox --overwrite {flags}", 1)
        assert Path(file).read_text() == said


def test_files_of_one_name_are_told_apart(sh):
    files = {"monday-x": "a/monday/x.wav", "tuesday-x.wav": "a/tuesday/x.wav", "tuesday-x.flac": "a/tuesday/x.flac"}
    files["y"] = "b/y.wav"
    said = {name: copy(f"s1-{number}", file) for number, (name, file) in enumerate(files.items())}
    results = map(json.loads, sh(f"transcribe final {' '.join(files.values())} --format json").out.splitlines())
    assert {result["name"]: result["text"] for result in results} == said
    sh(f"transcribe final {' '.join(files.values())} --output-dir out")
    assert {file.stem for file in Path("out").iterdir()} == files.keys()


@pytest.mark.parametrize("command", ["transcribe", "timings", "assess", "spot --keyword key"])
@pytest.mark.parametrize("bad", ["missing.wav", "broken.wav"])
def test_a_named_file_that_fails_gives_status_1_after_the_rest(sh, command, bad):
    Path("broken.wav").write_bytes(b"not audio")
    Path("broken.txt").write_text("key")
    good = "corpus/s1/s1-0.wav corpus/s1/s1-1.wav"
    result = sh(f"{command} final {bad} {good} --format json", 1)
    assert [json.loads(line)["name"] for line in result.out.splitlines()] == ["s1-0", "s1-1"]
    assert bad in result.err.splitlines()[-1]


def test_an_interruption_keeps_the_results_so_far(sh, monkeypatch):
    transcribe = Transcriber.transcribe
    finished = []

    def interrupted(transcriber, batch):
        if len(finished) >= 3:
            raise KeyboardInterrupt
        finished.extend(raw.entry.name for raw in batch)
        return transcribe(transcriber, batch)

    monkeypatch.setattr(Transcriber, "transcribe", interrupted)
    result = sh("transcribe final corpus --output-dir out --jobs 1", 130)
    assert sorted(file.stem for file in Path("out").iterdir()) == finished
    assert "resume" not in result.err
    assert len(finished) < 30
