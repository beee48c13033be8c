"""Subtitles, as a player shows them."""

import html
import shutil
import subprocess
from itertools import pairwise

import pytest
import webvtt
from hypothesis import given
from hypothesis import strategies as st

from asrkit.io.labels.cues import Cue, sentences_of, subtitle_cues
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.subtitles import format_srt, format_vtt

AWKWARD = ["R&D", "<noise>", "<i>so</i>", "{laugh}", r"{\an8}up", r"a\Nb", "00:00:01,000 --> 00:00:02,000", "a\n\nb"]


def letters(text):
    return [letter for letter in text if letter.isalnum()]


def test_cues_break_at_pauses():
    cues = subtitle_cues([Interval("R&D", 0, 1), Interval("b", 1, 2), Interval("c", 3661, 3661.5)])
    assert format_srt(cues) == "1\n00:00:00,000 --> 00:00:02,000\nR&D b\n\n2\n01:01:01,000 --> 01:01:01,500\nc\n\n"


def test_a_cue_lasts_until_all_its_words_end():
    assert subtitle_cues([Interval("long", 0, 3), Interval("short", 1, 2)]) == [Cue("long short", 0, 3)]


@pytest.mark.parametrize("label", AWKWARD)
def test_text_has_its_letters_and_no_markup(label):
    _, _, text = format_srt([Cue(label, 0, 1)]).strip().split("\n")
    assert letters(text) == letters(label)
    assert not set(text) & set("<>{}\\")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_ffmpeg_shows_every_letter(tmp_path):
    cues = [Cue(label, k, k + 1) for k, label in enumerate(AWKWARD)]
    (tmp_path / "in.srt").write_text(format_srt(cues), encoding="utf-8")
    command = "ffmpeg -v error -i in.srt -c:s text -f srt -"
    shown = subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True, encoding="utf-8").stdout
    texts = [cue.splitlines()[2] for cue in shown.strip().split("\n\n")]
    assert [letters(text) for text in texts] == [letters(label) for label in AWKWARD]


def spoken(text, pace=0.3):
    return [Interval(word, pace * k, pace * (k + 1)) for k, word in enumerate(text.split())]


def test_cues_and_lines_break_at_sentences_and_clauses():
    text = (
        "Mr. Holmes came at 9 p.m. on Monday. Was it he? The room was empty when he came in, "
        "and nobody had seen the fellow who lived at the top of the stairs."
    )
    assert [cue.lines for cue in webvtt.from_string(format_vtt(subtitle_cues(spoken(text))))] == [
        ["Mr. Holmes came at 9 p.m. on Monday."],
        ["Was it he?"],
        ["The room was empty when he came in,"],
        ["and nobody had seen the fellow", "who lived at the top of the stairs."],
    ]
    assert [len(cue.text.split()) for cue in sentences_of(spoken(text))] == [8, 3, 22]


@given(st.lists(st.text("ab,.A", min_size=1, max_size=14), max_size=80), st.floats(0.1, 1.5))
def test_cues_have_every_word_within_the_usual_lengths(words, pace):
    shown = webvtt.from_string(format_vtt(cues := subtitle_cues(spoken(" ".join(words), pace))))
    assert [word for cue in shown for word in cue.text.split()] == words
    assert all(len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 42 for cue in shown)
    assert all(cue.end - cue.start <= 6 for cue in cues)
    assert all(cue.end <= after.start for cue, after in pairwise(cues))


@pytest.mark.parametrize("label", AWKWARD)
def test_webvtt_keeps_every_sign_and_names_the_voice(label):
    (cue,) = webvtt.from_string(format_vtt([Cue(label, 0, 1, "Ann Lee")]))
    assert (cue.voice, html.unescape(cue.text).split()) == ("Ann Lee", label.split())
