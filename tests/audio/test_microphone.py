"""The microphone's failures, with a stand-in for sounddevice. tests/inference/test_live.py uses the real one."""

import sys
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from asrkit.audio.stream import open_microphone
from asrkit.runtime.errors import InputError


class PortAudioError(Exception):
    pass


def plug_in(monkeypatch, levels):
    """A device that delivers a block at each of the levels as soon as it starts."""

    def input_stream(rate, block, *_, callback):
        def start():
            for level in levels:
                callback(np.full((block, 1), level, np.float32), block, None, SimpleNamespace(input_overflow=False))

        return SimpleNamespace(start=start, close=lambda: None)

    sounddevice = SimpleNamespace(
        PortAudioError=PortAudioError,
        query_devices=lambda: [{"index": 0, "name": "toy", "max_input_channels": 1}],
        check_input_settings=lambda *_, **__: None,
        InputStream=input_stream,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", sounddevice)
    return sounddevice


def record(blocks):
    with open_microphone("toy", 16000) as (chunks, _):
        return list(islice(chunks, blocks))


def test_a_microphone_that_sends_only_zeros_is_refused(monkeypatch):
    plug_in(monkeypatch, [0] * 200)
    with pytest.raises(InputError, match=r'"toy" sends only zeros.*permission'):
        record(200)


def test_a_microphone_may_start_slowly_and_be_muted_later(monkeypatch):
    plug_in(monkeypatch, [0] * 40 + [0.01] + [0] * 300)
    assert len(record(341)) == 341


def test_portaudio_fails_as_it_is_imported(monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise Exception('Error initializing PortAudio')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(InputError, match=r"Error initializing PortAudio.*pipe audio"):
        record(1)


def test_portaudio_fails_to_list_its_devices(monkeypatch):
    def fail():
        raise PortAudioError("Error querying device")

    plug_in(monkeypatch, []).query_devices = fail
    with pytest.raises(InputError, match="Error querying device"):
        record(1)
