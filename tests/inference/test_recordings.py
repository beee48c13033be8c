"""Recordings as users have them: with long silences, in segments, and in folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.io.labels.intervals import read_recording_ctm
from asrkit.io.labels.textgrid import read_textgrid

RATE = toy.RATE
TURNS = [("bob", 2, "mask key"), ("ann", 6, "sumi moose"), ("bob", 11, "seek kama")]


def room_tone(seconds):
    return 0.01 * np.random.default_rng(5).standard_normal(round(seconds * RATE))


@pytest.fixture
def talk(here):
    """The data directory `talk`: one recording of 15 s in three segments. Returns each word's true start."""
    samples, rng, starts = room_tone(15), np.random.default_rng(0), []
    tables = {"wav.scp": "meeting meeting.wav\n", "segments": "", "text": "", "utt2spk": ""}
    for speaker, start, text in TURNS:
        speech, phones = toy.speak(text.split(), rng)
        samples[start * RATE : start * RATE + len(speech)] = speech
        spoken = [time for phone, time, _ in phones if phone != "SIL"]
        starts += [start + spoken[0], start + spoken[len(toy.LEXICON[text.split()[0]].split())]]
        tables["segments"] += f"{speaker}{start} meeting {start} {start + len(speech) / RATE}\n"
        tables["text"] += f"{speaker}{start} {text}\n"
        tables["utt2spk"] += f"{speaker}{start} {speaker}\n"
    soundfile.write("meeting.wav", samples, RATE)
    Path("talk").mkdir()
    for name, content in tables.items():
        Path("talk", name).write_text(content)
    return starts


def assert_in_recording_time(path, starts):
    ((track, words),) = read_recording_ctm(Path(path)).items()
    assert track == ("meeting", "1")
    assert [word.label for word in words] == " ".join(text for *_, text in TURNS).split()
    np.testing.assert_allclose([word.start for word in words], starts, atol=0.1)


@pytest.mark.parametrize("command", ["transcribe", "timings"])
def test_a_ctm_is_in_recording_time_unless_asked_otherwise(sh, talk, command):
    sh(f"{command} final talk --format ctm --output-dir out")
    assert_in_recording_time("out/meeting.ctm", talk)
    rows = [line.split() for line in sh(f"{command} final talk --format ctm --per-utterance").out.splitlines()]
    assert {row[0] for row in rows} == {"bob2", "ann6", "bob11"}
    assert max(float(row[2]) for row in rows) < 2


@pytest.mark.parametrize("stage", ["decode", "align"])
def test_stages_write_recording_time_beside_utterance_time(sh, talk, stage):
    sh("features talk talk-feats")
    sh(f"{stage} svm data/lexicon.txt talk-feats out")
    assert_in_recording_time("out/recordings/words.ctm", talk)
    assert Path("out/words.ctm").read_text().startswith("ann6 1 0.")


@pytest.mark.parametrize("command", ["timings", "assess"])
def test_a_recording_gets_one_textgrid_with_tiers_for_each_speaker(sh, talk, command):
    sh(f"{command} final talk --format textgrid --output-dir out")
    (path,) = Path("out").iterdir()
    assert path.name == "meeting.TextGrid"
    assert "xmax = 15" in path.read_text()
    tiers = read_textgrid(path)
    assert [word.label for word in tiers["bob - words"]] == ["mask", "key", "seek", "kama"]
    assert tiers["ann - words"][0].start == pytest.approx(talk[2], abs=0.06)


@pytest.mark.parametrize("filler", [np.zeros(5 * RATE), room_tone(20)], ids=["zeros", "room tone"])
def test_silence_around_speech_changes_only_the_times(here, filler):
    recogniser = asrkit.load("final")
    speech = toy.speak(["kama", "seek", "key"], np.random.default_rng(2))[0]
    padded = np.concatenate([filler, speech, filler])
    for apply in (recogniser.transcribe, lambda audio, rate: recogniser.align(audio, "kama seek key", rate)):
        trimmed, long = apply(speech, RATE), apply(padded, RATE)
        assert long.text == trimmed.text == "kama seek key"
        shifts = [late.start - early.start for early, late in zip(trimmed.words, long.words)]
        np.testing.assert_allclose(shifts, len(filler) / RATE, atol=0.04)


def test_a_long_recording_is_cut_at_pauses_unless_one_sentence_spans_them(sh):
    rng = np.random.default_rng(3)
    said = [rng.choice(list(toy.LEXICON), 2).tolist() for _ in range(30)]
    pieces = [np.append(toy.speak(words, rng)[0], room_tone(1.5)) for words in said]
    soundfile.write("long.wav", np.concatenate(pieces), RATE)
    Path("two.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = <w> <w>; <w> = {' | '.join(toy.LEXICON)};")
    sh("bundle svm data/lexicon.txt two --tuning tuning --lm two.jsgf")
    heard = asrkit.load("two").transcribe("long.wav")
    assert heard.text.split() == [word for words in said for word in words]
    assert heard.words[-2].start == pytest.approx(sum(map(len, pieces[:-1])) / RATE + 0.18, abs=0.1)

    Path("one.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {heard.text};")
    sh("bundle svm data/lexicon.txt one --tuning tuning --lm one.jsgf")
    assert asrkit.load("one").transcribe("long.wav").text == heard.text


def test_folders_are_read_with_the_transcripts_beside_the_audio(sh):
    Path("inbox").mkdir()
    said = {}
    for name in ("s1-0", "s2-0"):
        shutil.copy(f"corpus/{name[:2]}/{name}.wav", "inbox")
        said[name] = Path(f"corpus/{name[:2]}/{name}.txt").read_text()
        Path(f"inbox/{name}.txt").write_text(said[name].capitalize() + ".")
    assert sh("transcribe final inbox").out == "".join(f"{name} {text}\n" for name, text in said.items())
    assert {line.split()[0] for line in sh(f"spot final inbox --keyword {said['s1-0'].split()[0]}").out.splitlines()}
    for command in ("timings", "assess"):
        results = map(json.loads, sh(f"{command} final inbox --format json").out.splitlines())
        spelled = {one["name"]: " ".join(word["word"] for word in one["words"]) for one in results}
        assert spelled == {name: text.capitalize() for name, text in said.items()}
    assert sh("timings final inbox/s1-0.wav").out.split()[4] == said["s1-0"].split()[0].capitalize()
    Path("inbox/s1-0.txt").unlink()
    assert "s1-0" in sh("timings final inbox").err
    assert "--text" in sh("timings final inbox/s1-0.wav", 2).err
