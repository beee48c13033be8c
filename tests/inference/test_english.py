"""The bundle called english, on synthetic speech and on AN4."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from praatio import textgrid

import asrkit
from asrkit.corpora.synthetic import _Espeak
from asrkit.inference import english
from asrkit.io.kaldi.tables import read_transcripts
from asrkit.runtime.resources import resource

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


@pytest.fixture(scope="module")
def speech(cli, tmp_path_factory):
    """A folder of synthetic digit strings, each with its transcript beside it."""
    folder = tmp_path_factory.mktemp("speech")
    cli("synthesise", folder / "voices", "--voices", 6, "--utterances", 2)
    cli("prepare", folder / "voices", folder / "data")
    return folder / "data/full"


def test_the_shipped_files_are_small_and_borrow_nothing():
    files = [file for file in resource(english.SHIPPED).rglob("*") if file.is_file()]
    assert 1e6 < sum(file.stat().st_size for file in files) < 25e6
    assert {file.name.partition(".")[2] for file in files} == {"npy.gz", "json.gz"}


def test_a_folder_of_that_name_comes_first(sh, here):
    (here / "english").symlink_to("final")
    assert sh("info english --json").json["front_end"]["kind"] == "mfcc"


def test_a_cache_that_cannot_be_made_is_named(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    monkeypatch.setenv("ASRKIT_CACHE", "file/cache")
    assert "Set ASRKIT_CACHE" in cli("info", "english", status=1).err


def test_dictation_and_a_grammar_on_an4(hub, cli, corpora, tmp_path):
    cli("prepare", corpora / "an4", tmp_path / "an4")
    data = tmp_path / "an4/full"
    texts = read_transcripts(data / "text")
    dates = [name for name, words in texts.items() if "NINETEEN" in words][:15]
    audio = dict(line.split() for line in (data / "wav.scp").read_text().splitlines())
    (tmp_path / "dates").write_text("".join(f"{name} {' '.join(texts[name])}\n" for name in dates))
    assert len(dates) >= 10
    for flags, bound in (((), 20), (("--lm", tmp_path / "an4/lm.arpa"), 10)):
        (tmp_path / "heard").write_text(cli("transcribe", "english", *(audio[name] for name in dates), *flags).out)
        assert cli("score", tmp_path / "dates", tmp_path / "heard", "--json").json["wer"] < bound


def test_aligning_spotting_assessing_and_phrases_need_no_training(hub, cli, speech, tmp_path):
    texts = read_transcripts(speech / "text")
    name = max(texts, key=lambda name: len(set(texts[name])))
    words = [word.lower() for word in texts[name]]
    absent = next(digit for digit in DIGITS if digit not in words)
    source = dict(line.split() for line in (speech / "wav.scp").read_text().splitlines())[name]
    folder = tmp_path / "mine"
    folder.mkdir()
    audio = shutil.copy(source, folder / "take.wav")
    numerals = [str(DIGITS.index(word)) for word in words[:-1]]
    (folder / "take.txt").write_text(", ".join([*numerals, words[-1].title()]) + ".")

    cli("timings", "english", folder, "--format", "textgrid", "--output-dir", tmp_path / "grids")
    grid = textgrid.openTextgrid(str(tmp_path / "grids/take.TextGrid"), includeEmptyIntervals=False)
    timed = grid.getTier("words").entries
    assert grid.tierNames == ("words", "phones", "utterances")
    assert [word.label for word in timed] == [*numerals, words[-1].title()]

    recogniser = asrkit.load("english", phrases=[" ".join(words), " ".join(words[::-1]), "call the snowboy"])
    assert recogniser.transcribe(audio).text == " ".join(words)
    hits = recogniser.spot(audio, [" ".join(words[:2]), "smart mirror"])
    assert [hit.label for hit in hits] == [" ".join(words[:2])]
    assert hits[0].end == pytest.approx(timed[1].end, abs=0.1)
    verdicts = recogniser.assess(audio, " ".join([absent, *words[1:]]))
    assert np.argmin([verdict.score for verdict in verdicts]) == 0
    assert verdicts[0].wrong


def test_commands_are_taken_after_the_wake_phrase_and_other_words_are_rejected(hub, corpora):
    def recordings(folder, count):
        return [soundfile.read(file, dtype="float32")[0] for file in sorted((corpora / folder).iterdir())[:count]]

    recogniser = asrkit.load("english", phrases=["left", "right"], reject=True)
    texts = {
        word: [recogniser.transcribe(samples, 16000).text for samples in recordings(f"speech-commands/{word}", 10)]
        for word in ("left", "zero")
    }
    assert texts["left"].count("left") >= 7
    assert texts["zero"] == [""] * 10

    command = recordings("speech-commands/left", 10)[texts["left"].index("left")]
    pause = np.zeros(16000, np.float32)
    stream = [
        part for wake in recordings("wake-words/smart mirror", 4) for part in (command, pause, wake, command, pause)
    ]
    results = recogniser.listen(16000, wake="smart mirror", partials=False).results(stream)
    assert [result.text for result in results] in (["left"] * 3, ["left"] * 4)


def test_the_manuals_voice_controlled_program_runs(hub, tmp_path):
    """Its grammar, slots and wake phrase, on synthetic speech."""
    page = (Path(__file__).parents[2] / "docs/voice.md").read_text()
    for language, name in (("jsgf", "lights.jsgf"), ("python", "lights.py")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1])
    espeak = _Espeak()
    said = []
    for text in ("turn on the kitchen light", "smart mirror", "switch off the garden lights"):
        said += [soxr.resample(espeak.say(text, "en-us", 140, 50), espeak.rate, 16000) / 2, np.zeros(12000)]
    audio = (32767 * np.concatenate(said)).astype("<i2").tobytes()
    done = subprocess.run([sys.executable, "lights.py"], input=audio, cwd=tmp_path, capture_output=True, check=True)
    assert done.stdout.decode().splitlines() == ["The garden light is off."]


def test_a_short_keyword_keeps_its_rate_of_false_alarms_or_is_refused(hub, corpora, caplog):
    recogniser = asrkit.load("english")
    first_operation = next(corpora.glob("librispeech/train-clean-5/3242/8112/3242-8112-0017.*"))
    assert recogniser.spot(first_operation, ["stop"])
    assert not recogniser.spot(first_operation, ["stop"], false_alarms=0.5)
    assert '"stop" is too like other talk' in caplog.text
    with pytest.raises(asrkit.InputError, match=r'"go" is too like other talk.*--false-alarms \d'):
        recogniser.listen(16000, wake="go")


@pytest.mark.parametrize(
    ("said", "rule", "allowed"),
    [
        ("is the Front Door locked", "is the (front door | back door) {name} locked", ["front door"]),
        ("is the Front Door locked", "is the (back door | garage door) {name} locked", [None]),
        ("is the Front Door locked", "is the (back door | conservatory) {name} locked", [None]),
        (
            "turn off all of the lights in the Office",
            "turn (on | off) {name} all of the lights in the office",
            ["off", None],
        ),
    ],
)
def test_a_slot_is_never_filled_with_what_was_not_said(hub, corpora, tmp_path, said, rule, allowed):
    (tmp_path / "home.jsgf").write_text(f"grammar home; public <command> = {rule};")
    audio = corpora / f"home-commands/speech/{said}.opus"
    heard = asrkit.load("english", lm=tmp_path / "home.jsgf").transcribe(audio).slots
    assert heard.get("name") in allowed
