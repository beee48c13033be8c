"""Aligning a recording with a transcript that lacks some of it, or has more."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.io.labels.textgrid import read_textgrid

OTHER = ["moose", "key", "moose", "moose", "key", "key", "moose", "key", "moose", "key"]
LONG_OTHER = OTHER * 30


class Talk:
    """Three passages of 15 words, and the true start of each word."""

    def __init__(self):
        rng = np.random.default_rng(1)
        words = rng.choice(["mask", "seek", "sumi", "kama"], 45).tolist()
        self.samples, phones = toy.speak(words, rng)
        starts = [start for phone, start, _ in phones if phone != "SIL"]
        firsts = np.cumsum([0] + [len(toy.LEXICON[word].split()) for word in words[:-1]])
        self.starts = np.array(starts)[firsts]
        self.first, self.second, self.third = words[:15], words[15:30], words[30:]

    def align(self, words):
        return asrkit.load("final").align(self.samples, " ".join(words), toy.RATE)


@pytest.fixture
def talk(here):
    return Talk()


def starts_of(transcript):
    return [word.start for word in transcript.words]


def test_a_faithful_transcript_has_no_mismatch(talk):
    aligned = talk.align(talk.first + talk.second + talk.third)
    assert aligned.mismatches == ()
    np.testing.assert_allclose(starts_of(aligned), talk.starts, atol=0.06)


@pytest.mark.parametrize(
    "kept", [range(15, 45), range(30), [*range(15), *range(30, 45)]], ids=["start", "end", "middle"]
)
def test_speech_that_the_text_lacks_is_skipped(talk, kept):
    words = talk.first + talk.second + talk.third
    aligned = talk.align([words[index] for index in kept])
    np.testing.assert_allclose(starts_of(aligned), talk.starts[list(kept)], atol=0.08)
    (mismatch,) = aligned.mismatches
    assert mismatch.label == "untranscribed"
    assert mismatch.start == pytest.approx(talk.starts[min(set(range(45)) - set(kept))], abs=0.3)


@pytest.mark.parametrize("place", [0, 15, 45])
def test_text_that_the_audio_lacks_is_left_out(talk, place):
    words = talk.first + talk.second + talk.third
    aligned = talk.align(words[:place] + LONG_OTHER + words[place:])
    assert aligned.text.split() == words
    np.testing.assert_allclose(starts_of(aligned), talk.starts, atol=0.08)
    assert [mismatch.label for mismatch in aligned.mismatches] == ["unspoken: " + " ".join(LONG_OTHER)]


def test_wrong_text_of_the_right_length_is_aligned_and_flagged(talk):
    words = talk.first + OTHER + talk.third
    aligned = talk.align(words)
    assert aligned.text.split() == words
    (mismatch,) = aligned.mismatches
    assert mismatch.label == "doubtful: " + " ".join(OTHER)
    assert (mismatch.start, mismatch.end) == pytest.approx(tuple(talk.starts[[15, 30]]), abs=0.3)
    np.testing.assert_allclose(starts_of(aligned)[-15:], talk.starts[30:], atol=0.08)


def test_another_recordings_text_is_flagged_whole(talk):
    aligned = talk.align(OTHER * 3)
    assert [(one.start, one.end) for one in aligned.mismatches] == [(0, aligned.duration)]


def test_the_command_warns_and_marks_the_place(sh, talk):
    soundfile.write("talk.wav", talk.samples, toy.RATE)
    Path("talk.txt").write_text(" ".join(talk.first + talk.third))
    assert "does not fit the audio" in sh("timings final talk.wav --format textgrid --output-dir out").err
    assert [one.label for one in read_textgrid(Path("out/talk.TextGrid"))["mismatches"]] == ["untranscribed"]
    (mismatch,) = json.loads(sh("timings final talk.wav --format json").out)["mismatches"]
    assert mismatch["end"] == pytest.approx(talk.starts[30], abs=0.3)
