"""Subtitles, as a player shows them."""

import shutil
import subprocess

import pytest

from asrkit.io.labels.intervals import Interval, format_srt, subtitle_cues

AWKWARD = ["R&D", "<noise>", "<i>so</i>", "{laugh}", r"{\an8}up", r"a\Nb", "00:00:01,000 --> 00:00:02,000", "a\n\nb"]


def letters(text):
    return [letter for letter in text if letter.isalnum()]


def test_cues_break_at_pauses():
    cues = subtitle_cues([Interval("R&D", 0, 1), Interval("b", 1, 2), Interval("c", 3661, 3661.5)])
    assert format_srt(cues) == "1\n00:00:00,000 --> 00:00:02,000\nR&D b\n\n2\n01:01:01,000 --> 01:01:01,500\nc\n\n"


def test_a_cue_lasts_until_all_its_words_end():
    assert subtitle_cues([Interval("long", 0, 3), Interval("short", 1, 2)]) == [Interval("long short", 0, 3)]


@pytest.mark.parametrize("label", AWKWARD)
def test_text_has_its_letters_and_no_markup(label):
    _, _, text = format_srt([Interval(label, 0, 1)]).strip().split("\n")
    assert letters(text) == letters(label)
    assert not set(text) & set("<>{}\\")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_ffmpeg_shows_every_letter(tmp_path):
    cues = [Interval(label, k, k + 1) for k, label in enumerate(AWKWARD)]
    (tmp_path / "in.srt").write_text(format_srt(cues), encoding="utf-8")
    command = "ffmpeg -v error -i in.srt -c:s text -f srt -"
    shown = subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True, encoding="utf-8").stdout
    texts = [cue.splitlines()[2] for cue in shown.strip().split("\n\n")]
    assert [letters(text) for text in texts] == [letters(label) for label in AWKWARD]
