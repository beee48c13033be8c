"""Damaged or oversized audio and data directories give a result or our own refusal, in bounded time and memory."""

import contextlib
import io
import struct
import time
import tracemalloc

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from asrkit.audio import read_audio
from asrkit.audio.stream import read_stream
from asrkit.io.kaldi.datadir import Utterance, format_data, read_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.errors import InputError

FORMS = ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC", "OGG", "MP3"]
EXTREMES = [b"\xff" * 8, b"\x7f\xff\xff\xff", bytes(8), b"99999999"]


def encoded(form, samples):
    content = io.BytesIO()
    soundfile.write(content, samples, 8000, format=form)
    return content.getvalue()


def damaged(content, rng):
    """A few bytes overwritten, dropped or cut off, most often in the header."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        place = rng.integers(rng.choice([64, 200, len(content) + 1]))
        action = rng.integers(4)
        if action == 0:
            content[place : place + 1] = rng.bytes(1)
        elif action == 1:
            extreme = EXTREMES[rng.integers(len(EXTREMES))]
            content[place : place + len(extreme)] = extreme
        elif action == 2:
            del content[place : place + rng.integers(1, 9)]
        else:
            del content[place:]
    return bytes(content)


def read_both_ways(content, folder):
    (folder / "audio").write_bytes(content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_audio(folder / "audio", 8000, AudioOptions()).samples).all()
    with contextlib.suppress(InputError):
        chunks, _ = read_stream(io.BytesIO(content), AudioOptions())
        assert all(np.isfinite(chunk).all() for chunk in chunks)


@contextlib.contextmanager
def bounded(seconds, megabytes):
    started = time.process_time()
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()
    assert time.process_time() - started < seconds


@pytest.mark.parametrize("form", FORMS)
def test_damaged_audio(tmp_path, form):
    rng = np.random.default_rng(0)
    clean = encoded(form, np.sin(np.arange(3000) / 5) / 2)
    with bounded(seconds=20, megabytes=30):
        for _ in range(40):
            read_both_ways(damaged(clean, rng) + clean * rng.integers(2), tmp_path)


@pytest.mark.parametrize(
    ("head", "repeated"),
    [
        (b"RIFF\xff\xff\xff\xffWAVE", b"JUNK\0\0\0\0"),
        (b"fLaC\0\0\0\x22", b"\0"),
        (b"", b"ID3\x03\0\0\0\0\0\0"),
        (b"", b"OggS\0\x02" + bytes(21)),
        (b"NIST_1A\n9999999\n", b"a"),
        (encoded("MP3", np.zeros(3000)), b"\xff\xfb\x90\0\0"),
        (encoded("WAV", np.zeros(0))[:40] + struct.pack("<I", 2) + bytes(12), b"LIST\0\0\0\0"),
    ],
    ids=["chunks", "FLAC blocks", "tags", "Ogg pages", "SPHERE header", "false frames", "false metadata"],
)
def test_endless_repeats(tmp_path, head, repeated):
    with bounded(seconds=10, megabytes=30):
        read_both_ways(head + repeated * (50_000 // len(repeated)), tmp_path)


@given(st.sampled_from(FORMS[:8]), st.lists(st.integers(1, 400), min_size=1, max_size=4))
def test_any_lossless_files_joined_give_all_their_samples(tmp_path, form, lengths):
    rng = np.random.default_rng(0)
    pieces = [rng.integers(-32768, 32768, length, np.int16) for length in lengths]
    (tmp_path / "audio").write_bytes(b"".join(encoded(form, piece) for piece in pieces))
    samples = read_audio(tmp_path / "audio", None, AudioOptions()).samples
    assert np.array_equal(samples * 32768, np.concatenate(pieces))


def test_damaged_data_directories(tmp_path):
    rng = np.random.default_rng(0)
    utterances = [Utterance(f"u{k}", "/no/a.wav", "s", ("a",), "r", k, k + 1.5, k % 2, ("f", "A")) for k in range(20)]
    tables = format_data(utterances)
    with bounded(seconds=20, megabytes=100):
        for victim in 10 * list(tables):
            for name, text in tables.items():
                content = text.encode()
                (tmp_path / name).write_bytes(damaged(content, rng) if name == victim else content)
            with contextlib.suppress(InputError):
                assert all(utterance.start >= 0 for utterance in read_data(tmp_path))
