"""The channel field of `segments`, and reco2file_and_channel."""

import numpy as np
import pytest
import soundfile

from asrkit.audio import read_utterances
from asrkit.io.kaldi.datadir import format_data, read_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.errors import InputError


@pytest.fixture
def call(tmp_path):
    """A data directory for one second of stereo whose channels hold 0.25 and 0.5."""
    soundfile.write(tmp_path / "call.wav", np.tile([0.25, 0.5], (8000, 1)), 8000)
    (tmp_path / "wav.scp").write_text("r call.wav\n")
    return tmp_path


def test_each_segment_gets_its_own_channel(call):
    (call / "segments").write_text("a r 0 0.5 0\nb r 0.25 -1 1\nc r 0 1.2\nd r 0 1 B\ne r 0 1 2\n")
    outcomes = {u.name: audio for u, audio in read_utterances(read_data(call), None, AudioOptions())}
    assert "has 2 channel(s)" in str(outcomes.pop("e"))
    found = {name: (len(audio.samples), audio.samples.mean()) for name, audio in outcomes.items()}
    assert found == {"a": (4000, 0.25), "b": (6000, 0.5), "c": (8000, 0.375), "d": (8000, 0.5)}


def test_channels_are_written_back(call):
    tables = {"segments": "a r 0.0 0.5 0\n", "reco2file_and_channel": "r sw02001 A\n"}
    for name, text in tables.items():
        (call / name).write_text(text)
    [utterance] = read_data(call)
    assert (utterance.channel, utterance.file_and_channel) == (0, ("sw02001", "A"))
    assert tables.items() <= format_data([utterance]).items()


@pytest.mark.parametrize(
    ("table", "line", "message"),
    [("segments", "a r 0 1 left", "0 for the first channel"), ("reco2file_and_channel", "r call", "file channel")],
)
def test_a_bad_channel_is_refused_with_its_line(call, table, line, message):
    (call / table).write_text(line)
    with pytest.raises(InputError, match=f"{table}:1: .*{message}"):
        read_data(call)
