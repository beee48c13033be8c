"""The user's text is never passed over for asrkit's earlier output, or for a recognised tier."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrkit.corpora.folders import read_beside, read_folder
from asrkit.corpora.layouts import read_corpus
from asrkit.io.labels.cues import subtitle_cues
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.subtitles import format_srt
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.runtime.errors import InputError


@pytest.fixture(autouse=True, params=[10, 40], ids=["short", "long"])
def seconds(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", np.zeros(1000 * request.param), 1000)
    return request.param


def aligned(text):
    return [Interval(word, 2 + k, 3 + k) for k, word in enumerate(text.split())]


OUTPUTS = {
    "talk.TextGrid": lambda text: format_textgrid({"words": aligned(text), "phones": aligned("p")}, 10),
    "talk.srt": lambda text: format_srt(subtitle_cues(aligned(text))),
    "talk.txt": lambda text: f"talk {text}\n",
}
TYPED = {
    "talk.txt": str,
    "talk.lab": str,
    "talk.en.txt": str,
    "txt/talk.txt": str,
    "transcripts.txt": lambda text: f"talk {text}",
    "talk.TextGrid": lambda text: format_textgrid({"transcription": [Interval(text, 0, 9)]}, 10),
}
PAIRS = [(typed, output) for typed in TYPED for output in OUTPUTS if typed != output]


def write(*files):
    """Pairs of a name and a content, each written a minute after the one before."""
    for minute, (name, content) in enumerate(files):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(content, encoding="utf-8")
        os.utime(name, (60 * minute, 60 * minute))


def said(utterances):
    return " ".join(word for one in utterances for word in one.words)


def read_both_ways():
    return {said(read_folder(Path(), with_transcripts=True)), said(read_corpus(Path()).utterances)}


@pytest.mark.parametrize(("typed", "output"), PAIRS)
def test_a_correction_beats_earlier_output(typed, output, caplog):
    write((output, OUTPUTS[output]("at the tap")), (typed, TYPED[typed]("at the top")))
    assert read_both_ways() == {"at the top"}
    assert any(typed in message and output in message for message in caplog.messages)


@pytest.mark.parametrize(("typed", "output"), PAIRS)
def test_later_output_with_other_words_may_be_the_correction(typed, output):
    write((typed, TYPED[typed]("at the top")), (output, OUTPUTS[output]("at the tap")))
    with pytest.raises(InputError, match=f"{typed} and .*{output} give"):
        read_corpus(Path())


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_redirection_leaves_an_empty_file(output):
    write(("talk.lab", "at the top"), (output, ""))
    assert read_both_ways() == {said(read_beside(Path("talk.wav")))} == {"at the top"}


def test_an_alignment_cuts_a_long_recording_for_training_but_is_not_aligned_again(seconds, caplog):
    write(("talk.txt", "Top-hats, in 1965."), ("talk.TextGrid", OUTPUTS["talk.TextGrid"]("top hats in 1965")))
    assert [one.text_source for one in read_beside(Path("talk.wav"))] == [str(Path.cwd() / "talk.txt")]
    assert not caplog.messages
    assert [one.start for one in read_corpus(Path()).utterances] == [1.8 if seconds > 30 else 0]
    Path("talk.txt").write_text("Top-hats, in 1966.")
    assert read_both_ways() == {"Top-hats, in 1966."}


def test_later_output_may_lack_words_that_were_not_spoken():
    write(("talk.txt", "at the very top"), ("talk.srt", OUTPUTS["talk.srt"]("at the top")))
    assert read_both_ways() == {"at the very top"}


@pytest.mark.parametrize(("name", "text"), [("ann_1", "at the top"), ("look", "look at the top")])
def test_corrected_text_output_loses_its_id(name, text):
    Path("talk.wav").rename(f"{name}.wav")
    write((f"{name}.txt", f"{name} at the top"))
    assert read_both_ways() == {text}


def test_a_manifest_beats_output_and_must_agree_with_typed_text():
    soundfile.write("other.wav", np.zeros(100), 1000)
    outputs = [(name, OUTPUTS["talk.srt"]("tap")) for name in ("talk.srt", "other.srt")]
    write(("metadata.csv", "audio,text\ntalk.wav,top\nother.wav,hat"), *outputs)
    assert said(read_corpus(Path()).utterances) == "top hat"
    write(("talk.txt", "tip"))
    with pytest.raises(InputError, match=r"talk\.txt: has other words than .*metadata\.csv:2"):
        read_corpus(Path())


def grid(**tiers):
    intervals = {name: aligned(text) if name == "words" else [Interval(text, 0, 9)] for name, text in tiers.items()}
    write(("talk.TextGrid", format_textgrid(intervals, 10)))


def test_a_typed_tier_beats_a_recognised_one(caplog):
    grid(words="at the tap", transcription="At the top.")
    assert read_both_ways() == {"At the top."}
    assert 'used the tier "transcription", and not words' in caplog.text
    grid(words="at the top", transcription="At the top.", stress="H*")
    assert read_both_ways() == {"at the top"}


@pytest.mark.parametrize(("one", "other"), [("words", "Mary"), ("transcription", "text")])
def test_tiers_of_which_either_may_be_right_are_both_named(one, other):
    grid(**{one: "at the tap", other: "at the top"})
    with pytest.raises(InputError, match=f"{one}, {other}"):
        read_beside(Path("talk.wav"))


@pytest.mark.parametrize(("typed", "output"), [("「你好」他说", "你好 他 说"), ("“Yes”,he said", "yes he said")])
def test_punctuation_between_unspaced_words_makes_no_difference(typed, output):
    write(("talk.txt", typed), ("talk.TextGrid", OUTPUTS["talk.TextGrid"](output)))
    assert said(read_beside(Path("talk.wav"))) == typed
