"""One test for each kind of audio that users bring."""

import io
import struct
import sys
import tracemalloc
from ctypes import c_char

import numpy as np
import pytest
import soundfile
import soxr
import toy

from asrkit.audio import is_audio, read_audio
from asrkit.audio.reading import Audio, cut
from asrkit.audio.stream import ChunkReader, read_stream
from asrkit.features.mfcc import mfcc
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.options import AudioOptions
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

SPEECH = toy.speak(["mask", "key"], np.random.default_rng(0))[0]


def read(path, rate=16000, **options):
    return read_audio(str(path), rate, AudioOptions(**options))[0]


def encoded(form="WAV", subtype="PCM_16", samples=SPEECH, rate=16000):
    content = io.BytesIO()
    soundfile.write(content, samples, rate, subtype, format=form)
    return content.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="audio.wav"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("form", "subtype", "error"),
    [
        *[("WAV", subtype, 0.01) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW")],
        ("FLAC", "PCM_16", 1e-4),
        ("NIST", "PCM_16", 1e-4),
        ("OGG", "VORBIS", 0.05),
        ("OGG", "OPUS", 0.05),
        ("MP3", "MPEG_LAYER_III", 0.05),
    ],
)
@pytest.mark.parametrize("name", ["misnamed.WAV", "misnamed.raw"])
def test_formats_are_known_by_content_and_share_one_scale(saved, form, subtype, error, name):
    path = saved(encoded(form, subtype), name)
    assert is_audio(path)
    samples = read(path)
    assert np.std(samples[: len(SPEECH)] - SPEECH) < error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n".ljust(2000),
            "no audio that can be decoded",
        ),
        (b"\0\0\0\x20ftypM4A " + bytes(100), "not finished|no audio track"),
        (b"", "is empty"),
        (b"just some words " * 9, "--raw-rate"),
        (b"RIFF" + bytes(30), "damaged header"),
        (encoded(subtype="FLOAT", samples=np.full(500, np.nan)), "not numbers"),
        (encoded(rate=50), "sample rate of 50"),
        (b"ID3\x03\0\0\0\0\x01\0" + bytes(128), "not audio"),
        ((SPEECH * 300).astype("<i2").tobytes(), "--raw-rate"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused_with_the_fix(saved, content, message):
    with pytest.raises(InputError, match=rf"audio\.wav: .*({message})"):
        read(saved(content))


@pytest.mark.parametrize(
    "content",
    [b"", "Good text\n".encode("utf-16") * 99, b"G" * 600, b"\xff\xd8\xff\xe0\0\x10JFIF", b"\0\0\0\x18ftypheic"],
    ids=["empty", "UTF-16", "letters", "JPEG", "HEIC"],
)
def test_other_files_are_not_taken_for_audio(saved, content):
    path = saved(content)
    assert not any(map(is_audio, (path, path.parent, path.with_name("missing"))))


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24"])
def test_a_short_flac_file_needs_no_ffmpeg(saved, monkeypatch, subtype):
    monkeypatch.setitem(sys.modules, "asrkit.audio.compressed", None)
    path = saved(encoded("FLAC", subtype, np.column_stack([SPEECH, SPEECH[::-1]])))
    assert np.array_equal(read(path, channel=2), soundfile.read(path, dtype="float32")[0][:, 1])


@pytest.mark.parametrize(("subtype", "width"), [("PCM_U8", 1), ("PCM_16", 2), ("PCM_24", 3), ("PCM_32", 4)])
@pytest.mark.parametrize(
    "buffer", [bytes, bytearray, memoryview, lambda content: (c_char * len(content)).from_buffer_copy(content)]
)
def test_chunks_of_bytes_may_end_anywhere(subtype, width, buffer):
    content = encoded("RAW", subtype, np.column_stack([SPEECH, SPEECH]))
    reader = ChunkReader(16000, 16000, width, channels=2)
    chunks = [reader.read(buffer(content[start : start + 1001])) for start in range(0, len(content), 1001)]
    np.testing.assert_allclose(np.concatenate(chunks), SPEECH, atol=0.01)


def test_opus_has_the_rate_that_it_was_recorded_at(saved):
    samples, rate = read_audio(saved(encoded("OGG", "OPUS")), None, AudioOptions())
    assert (len(samples), rate) == (len(SPEECH), 16000)


@pytest.mark.parametrize(("order", "dtype"), [("little", "<i2"), ("big", ">i2")])
def test_headerless_audio_needs_its_rate_and_byte_order(saved, order, dtype):
    path = saved((SPEECH * 32768).astype(dtype).tobytes(), "audio.raw")
    np.testing.assert_allclose(read(path, raw_rate=16000, raw_byte_order=order), SPEECH, atol=1e-4)
    with pytest.raises(InputError, match="--raw-byte-order"):
        read(path, raw_rate=16000)


@pytest.mark.parametrize("rate", [22050, 44100, 48000])
def test_other_rates_are_resampled(saved, rate):
    assert (
        np.std(read(saved(encoded(samples=soxr.resample(SPEECH, 16000, rate), rate=rate)))[: len(SPEECH)] - SPEECH)
        < 0.01
    )


def test_missing_bandwidth_is_warned_of(saved, caplog):
    assert len(read(saved(encoded(samples=SPEECH[:7000], rate=7000)))) == 16000
    assert "lacks the upper band" in caplog.text


def test_stereo_is_mixed_down_or_chosen_from(saved):
    path = saved(encoded(samples=np.column_stack([SPEECH, np.zeros_like(SPEECH)])))
    np.testing.assert_allclose(read(path), SPEECH / 2, atol=1e-4)
    np.testing.assert_allclose(read(path, channel=1), SPEECH, atol=1e-4)
    with pytest.raises(InputError, match="no channel 3"):
        read(path, channel=3)


@pytest.mark.parametrize("form", ["WAV", "RF64", "W64", "AIFF", "AU", "NIST", "FLAC"])
def test_a_truncated_file_gives_what_it_has_with_a_warning(saved, caplog, form):
    content = encoded(form, samples=np.tile(SPEECH, 12))
    assert 0.2 < len(read(saved(content[: len(content) // 2]))) / (12 * len(SPEECH)) < 0.55
    assert "truncated" in caplog.text


@pytest.mark.parametrize("claimed", [0, 0xFFFFFFFF, 0x7FFFF000])
def test_a_streamed_wav_is_read_to_its_end(saved, caplog, claimed):
    content = bytearray(encoded())
    struct.pack_into("<I", content, 40, claimed)
    assert len(read(saved(content))) == len(SPEECH)
    chunks, rate = read_stream(io.BytesIO(content), AudioOptions())
    np.testing.assert_allclose(np.concatenate(list(chunks)), SPEECH, atol=1e-4)
    assert (rate, caplog.text) == (16000, "")


def test_a_segment_of_an_mp3_is_a_slice_of_the_whole(saved):
    path = saved(encoded("MP3", "MPEG_LAYER_III", np.tile(SPEECH, 8)), "audio.mp3")
    segment = cut(Audio(read(path), 16000), Utterance("u", str(path), "s", None, "r", 5.0, 5.5)).samples
    np.testing.assert_allclose(segment, soundfile.read(path, dtype="float32")[0][80000:88000], atol=1e-5)


def test_lost_bytes_get_a_warning_and_are_not_guessed_at(saved, caplog):
    whole = encoded("NIST")
    slipped = whole[1025:-1]
    samples = read(saved(whole[:1024] + slipped))
    assert np.array_equal(samples * 32768, np.frombuffer(slipped, "<i2"))
    assert "full-scale noise" in caplog.text


def test_a_loud_recording_is_left_alone(saved, caplog):
    loud = (100 * 32768 * SPEECH).clip(-32768, 32767).astype(np.int16)
    assert np.array_equal(read(saved(encoded("NIST", samples=loud))) * 32768, loud)
    assert "clipped" in caplog.text
    assert "noise" not in caplog.text


def test_audio_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "AUDIO_HOURS", 1e-5)
    with pytest.raises(InputError, match="Split it"):
        read(saved(encoded()))


def test_long_audio_needs_little_memory_beyond_its_samples():
    samples = np.zeros(600 * 16000, np.float32)
    tracemalloc.start()
    features = mfcc(samples, 16000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert features.shape == (60000, 39)
    assert np.isfinite(features).all()
    assert peak < samples.nbytes
