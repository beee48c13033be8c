import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soundfile
import soxr
import toy
from encoders import write_encoder
from toy import RATE

import asrkit
from asrkit.corpora.synthetic import _Espeak
from asrkit.inference import enrolment
from asrkit.inference.enrolled import warp

COMMANDS = {"lights on": "mask", "إغلاق": "kama", "wake up": "sumi"}
# A filter bank hears a tone alike in both directions, so no word may be like another played backwards.
SPELLING = {
    "mask": "M AA S K IY UW",
    "kama": "K M IY AA UW S",
    "sumi": "S UW K AA IY M",
    "seek": "IY S M K UW AA",
    "key": "UW IY K M AA",
}


def said(*items, seed=9):
    """Words are spoken, and numbers are seconds of room tone."""
    rng = np.random.default_rng(seed)
    pieces = [
        toy.speak([item], rng, spelling=SPELLING)[0]
        if isinstance(item, str)
        else 0.01 * rng.standard_normal(round(item * RATE))
        for item in (0.3, *items, 0.3)
    ]
    return np.concatenate(pieces)


def record(folder, word):
    folder.mkdir(parents=True)
    for take in range(3):
        soundfile.write(folder / f"{take}.wav", said(word, seed=take), RATE)


@pytest.fixture(scope="module")
def made(tmp_path_factory, cli):
    """To a filter bank, unlike a real encoder, a copy at another speed is another word. So none is made."""
    folder = tmp_path_factory.mktemp("enrol")
    for command, word in COMMANDS.items():
        record(folder / "examples" / command, word)
    with mock.patch.object(enrolment, "_SPEEDS", ()):
        outcome = cli("enrol", folder / "examples", folder / "mine", "--encoder", write_encoder(folder / "bank.onnx"))
    assert "warning" not in outcome.err
    return folder


@pytest.fixture
def enrol(made, cli, tmp_path, monkeypatch):
    """Runs the command on a copy of the examples."""
    shutil.copytree(made / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(enrolment, "_SPEEDS", ())
    return lambda status=0: cli("enrol", "examples", "mine", "--encoder", made / "bank.onnx", status=status)


def test_warping_finds_the_best_of_all_paths():
    cosines = np.random.default_rng(0).uniform(-1, 1, (4, 5))

    def totals(i, j):
        if (i, j) == (0, 0):
            return [2 * cosines[0, 0]]
        steps = [(i - 1, j - 1, 2), (i - 1, j, 1), (i, j - 1, 1)]
        return [rest + weight * cosines[i, j] for a, b, weight in steps if min(a, b) >= 0 for rest in totals(a, b)]

    assert warp(cosines, 0, 3)[0] == pytest.approx(max(totals(3, 4)) / 9)
    padded = np.eye(6)[:, [2, 3, 3, 4]]
    assert warp(padded, 2, 4)[1].tolist() == [2, 3, 3, 4]
    assert warp(padded, 0, 5)[0] < warp(padded, 1, 4)[0] < warp(padded, 2, 4)[0]


def test_later_takes_are_recognised_and_other_words_rejected(made):
    recogniser = asrkit.load(made / "mine")
    assert [recogniser.transcribe(0.1 * said(word), RATE).text for word in COMMANDS.values()] == list(COMMANDS)
    for other in (said("seek"), said("key"), said(1), np.zeros(RATE), np.zeros(0)):
        assert recogniser.transcribe(other, RATE).rejected
    assert asrkit.load(made / "mine", reject=False).transcribe(said("seek"), RATE).text in COMMANDS


def test_each_command_of_a_file_or_stream_is_timed(made, cli, tmp_path):
    samples = said(2, "mask", 1, "seek", 1, "kama")
    soundfile.write(tmp_path / "all.wav", samples, RATE)
    result = cli("transcribe", made / "mine", tmp_path / "all.wav", "--format", "json").json
    assert [sentence["text"] for sentence in result["sentences"]] == ["lights on", "إغلاق"]
    assert 2.3 < result["words"][0]["start"] < 2.6
    live = list(asrkit.load(made / "mine").listen(RATE).results(np.array_split(samples, 50)))
    assert [one.text for one in live] == ["lights on", "", "إغلاق"]
    assert live[0].words[0].start == pytest.approx(result["words"][0]["start"], abs=0.03)


@pytest.mark.parametrize("pause", [1, 0])
def test_an_enrolled_phrase_wakes(made, pause):
    live = asrkit.load(made / "mine").listen(RATE, wake="Wake Up")
    samples = said("kama", 1, "sumi", pause, "mask", 1, "kama", 1, "sumi", pause, "kama")
    assert [one.text for one in live.results([samples])] == ["lights on", "إغلاق"]
    assert len(live.woken) == 2


def test_what_it_cannot_do_is_refused(made, cli):
    take = made / "examples/wake up/0.wav"
    for arguments in (("transcribe", "--phrases", __file__), ("spot", "--keyword", "a"), ("timings", "--text", "a")):
        assert "only its enrolled commands" in cli(arguments[0], made / "mine", take, *arguments[1:], status=1).err
    with pytest.raises(asrkit.InputError, match="is not enrolled"):
        asrkit.load(made / "mine").listen(RATE, wake="hello")


def test_bad_takes_are_named_and_left_out(enrol):
    soundfile.write("examples/lights on/2.wav", said("key"), RATE)
    soundfile.write("examples/wake up/silent.wav", np.zeros(RATE), RATE)
    Path("examples/wake up/broken.wav").write_text("no audio")
    warnings = enrol().err
    assert all(problem in warnings for problem in ("2.wav: is unlike", "silent.wav: has no speech", "broken.wav"))
    assert asrkit.load("mine").transcribe(said("key"), RATE).rejected


def test_a_command_can_be_added_and_one_that_sounds_like_another_is_named(enrol):
    enrol()
    record(Path("examples/next"), "seek")
    Path("examples/lamps").mkdir()
    for take in range(3):
        soundfile.write(f"examples/lamps/{take}.wav", said("mask", seed=20 + take), RATE)
    warnings = enrol().err
    assert '"lamps" and "lights on" sound alike' in warnings
    assert warnings.count("sound alike") == 1
    assert asrkit.load("mine").transcribe(said("seek"), RATE).text == "next"


def test_one_command_is_enough_but_one_take_is_not(enrol):
    shutil.rmtree("examples/lights on")
    shutil.rmtree("examples/إغلاق")
    enrol()
    assert [asrkit.load("mine").transcribe(said(word), RATE).text for word in ("sumi", "kama")] == ["wake up", ""]
    for take in (1, 2):
        Path(f"examples/wake up/{take}.wav").unlink()
    assert "only one usable take" in enrol(status=1).err
    Path("examples/wake up/0.wav").rename("examples/0.wav")
    assert "a folder for each command" in enrol(status=1).err


def test_synthetic_speech_through_a_real_encoder(hub, cli, tmp_path):
    espeak = _Espeak()

    def say(text, speed, pitch):
        return np.pad(soxr.resample(espeak.say(text, "de", speed, pitch), espeak.rate, RATE) / 2, 4000)

    commands = ["Licht an", "Fenster zu", "lauter"]
    for command in commands:
        (tmp_path / "examples" / command).mkdir(parents=True)
        for speed, pitch in ((130, 40), (150, 60), (170, 50)):
            soundfile.write(tmp_path / "examples" / command / f"{speed}.wav", say(command, speed, pitch), RATE)
    cli("enrol", tmp_path / "examples", tmp_path / "mine", "--encoder", "tiny-en")
    recogniser = asrkit.load(tmp_path / "mine")
    heard = [recogniser.transcribe(say(text, 160, 45), RATE).text for text in (*commands, "leiser", "Guten Morgen")]
    assert heard == [*commands, "", ""]
