"""Every file is read to its real end, whatever its header says. The oracle is a whole read of a clean file."""

import io
import itertools
import struct
import tracemalloc

import numpy as np
import pytest
import scipy
import soundfile
import soxr
import toy

from asrkit.audio import read_audio
from asrkit.audio.stream import read_stream
from asrkit.io.options import AudioOptions

FIRST = toy.speak(["mask", "key"], np.random.default_rng(0))[0]
SECOND = toy.speak(["moose"], np.random.default_rng(1))[0]
LOSSLESS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC"]
TITLE = b"LIST" + struct.pack("<I", 16) + b"INFOINAM" + struct.pack("<I", 4) + b"talk"
ID3V1 = b"TAG" + b"A title".ljust(125, b"\0")
ID3V2 = b"ID3\x03\0\0\0\0\x01\0" + bytes(128)


def encoded(form, samples=FIRST, rate=16000, subtype=None):
    content = io.BytesIO()
    if form == "OPUS":
        soundfile.write(content, samples, rate, "OPUS", format="OGG")
    else:
        soundfile.write(content, samples, rate, subtype, format=form)
    return content.getvalue()


def whole(content):
    return soundfile.read(io.BytesIO(content), dtype="float32")[0]


def streamed(content, **options):
    chunks, _ = read_stream(io.BytesIO(content), AudioOptions(**options))
    return np.concatenate(list(chunks))


@pytest.fixture(params=["file", "stream"])
def read(request, tmp_path):
    def from_file(content, **options):
        (tmp_path / "audio").write_bytes(content)
        return read_audio(tmp_path / "audio", None, AudioOptions(**options)).samples

    return from_file if request.param == "file" else streamed


@pytest.mark.parametrize("form", [*LOSSLESS, "OGG", "OPUS", "MP3"])
def test_joined_files_are_read_one_after_another(read, form, caplog, capfd):
    files = [encoded(form, samples) for samples in (FIRST, SECOND, FIRST)]
    alone = [read(content) for content in files]
    for samples, content in zip(alone, files):
        expected = whole(content)  # Decoders of lossy audio differ a little, and in the padding that they leave.
        assert np.std(samples[: len(expected)] - expected) < (1e-6 if form in LOSSLESS else 0.02)
    np.testing.assert_allclose(read(b"".join(files)), np.concatenate(alone), atol=0.05 if form == "OPUS" else 1e-6)
    assert caplog.text + capfd.readouterr().err == ""


def test_joined_files_may_differ_in_rate_and_channels(read):
    stereo = np.column_stack([soxr.resample(SECOND, 16000, 48000)] * 2)
    samples = read(encoded("WAV") + encoded("WAV", stereo, 48000) + encoded("WAV", subtype="FLOAT"))
    assert np.std(samples - np.concatenate([FIRST, SECOND, FIRST])) < 0.01


def test_another_format_after_a_wav_file_is_read_too(read):
    np.testing.assert_allclose(read(encoded("WAV") + encoded("FLAC")), np.tile(FIRST, 2), atol=1e-4)


@pytest.mark.parametrize("form", LOSSLESS[:-1])
def test_every_way_of_storing_samples_gives_what_libsndfile_does(read, form, caplog):
    stereo = np.column_stack([FIRST[:3001], FIRST[3001:6002]])
    subtypes = ["PCM_S8", "PCM_U8", "ULAW", "ALAW", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]
    for subtype, order in itertools.product(subtypes, ["FILE", "LITTLE", "BIG"]):
        if soundfile.check_format(form, subtype, order):
            content = io.BytesIO()
            soundfile.write(content, stereo, 16000, subtype, order, form)
            assert np.array_equal(read(content.getvalue(), channel=2), whole(content.getvalue())[:, 1]), subtype
    assert not caplog.text


def test_a_large_chunk_before_the_samples(read, caplog):
    content = encoded("WAV")
    for size in (*range(1990, 2010, 2), 5000, 2_000_000):
        chunk = b"JUNK" + struct.pack("<I", size) + bytes(size)
        np.testing.assert_allclose(read(content[:36] + chunk + content[36:]), FIRST, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("form", LOSSLESS)
def test_a_long_file_is_read_whole(read, form, caplog):
    samples = np.resize(FIRST, 600_000)
    np.testing.assert_allclose(read(encoded(form, samples)), samples, atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("form", LOSSLESS[:-1])
def test_a_long_file_is_read_past_the_length_in_its_header(read, form):
    more = np.resize(FIRST, 700_000)
    start = len(encoded(form, subtype="PCM_16")) - 2 * len(FIRST)
    content = with_length(form, 600_000)[:start] + encoded(form, more, subtype="PCM_16")[start:]
    np.testing.assert_allclose(read(content), more, atol=1e-4)


def test_a_tag_at_the_end_of_an_mp3_is_passed_over(read):
    content = encoded("MP3")
    np.testing.assert_allclose(read(content + ID3V2), whole(content), atol=1e-5)


def test_joined_files_of_an_odd_number_of_bytes(read):
    padded = encoded("WAV", FIRST[:1001], subtype="PCM_U8")
    assert len(read(padded + padded[:-1] + padded)) == 3003


def with_length(form, claimed):
    """A file of 16-bit mono whose header counts `claimed` samples."""
    content = bytearray(encoded(form, subtype="PCM_16"))
    if form == "NIST":
        return content[:1024].replace(b"count -i %d" % len(FIRST), b"count -i %05d" % claimed)[:1024] + content[1024:]
    offset, layout, value = {
        "WAV": (40, "<I", 2 * claimed),
        "WAVEX": (content.find(b"data") + 4, "<I", 2 * claimed),
        "RF64": (28, "<Q", 2 * claimed),
        "W64": (content.find(b"data") + 16, "<Q", 2 * claimed + 24),
        "AIFF": (content.find(b"SSND") + 4, ">I", 2 * claimed + 8),
        "CAF": (content.find(b"data") + 4, ">Q", 2 * claimed + 4),
        "AU": (8, ">I", 2 * claimed),
        "FLAC": (22, ">I", claimed),
    }[form]
    struct.pack_into(layout, content, offset, value)
    return bytes(content)


@pytest.mark.parametrize("claimed", [0, 3000, 90_000])
@pytest.mark.parametrize("form", LOSSLESS)
def test_a_wrong_length_is_not_believed(read, form, claimed, caplog):
    content = with_length(form, claimed)
    np.testing.assert_allclose(read(content), FIRST, atol=1e-4)
    assert ("truncated" in caplog.text) == (claimed > len(FIRST))
    np.testing.assert_allclose(read(content + content), np.tile(FIRST, 2), atol=1e-4)


@pytest.mark.parametrize("trailer", [TITLE, ID3V1, ID3V2], ids=["chunk", "ID3v1", "ID3v2"])
def test_metadata_after_the_samples_is_not_audio(read, trailer):
    np.testing.assert_allclose(read(2 * (encoded("WAV") + trailer)), np.tile(FIRST, 2), atol=1e-4)


@pytest.mark.parametrize("form", ["FLAC", "MP3"])
def test_tags_around_joined_files_are_passed_over(read, form, caplog):
    content = encoded(form)
    np.testing.assert_allclose(read(2 * (ID3V2 + content + ID3V1)), np.tile(whole(content), 2), atol=1e-5)
    assert not caplog.text


@pytest.fixture(scope="module")
def mp3():
    """Of variable rate, several blocks long, and loud at first, so that a guess at its length falls short."""
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, 8000)
    return encoded("MP3", np.concatenate([noise, np.tile(FIRST, 6), np.zeros(60_000), SECOND]))


def test_mp3_has_no_glitch_between_blocks(read, mp3):
    np.testing.assert_allclose(read(mp3), whole(mp3), atol=1e-5)


def assert_ends_like(samples, expected):
    """Without a true header, the encoder's delay and padding are not known exactly."""
    assert len(samples) == pytest.approx(len(expected), abs=2400)
    ending = expected[-len(SECOND) :]
    start = scipy.signal.correlate(samples, ending, "valid").argmax()
    np.testing.assert_allclose(samples[start:][: len(ending)], ending, atol=1e-5)


def test_mp3_whose_header_counts_too_few_frames(read, mp3):
    count = mp3.index(b"Xing") + 8
    assert_ends_like(read(mp3[:count] + struct.pack(">I", 20) + mp3[count + 4 :]), whole(mp3))


def test_mp3_without_a_header(read, mp3, caplog):
    assert_ends_like(read(mp3[mp3.index(mp3[:2], mp3.index(b"LAME") + 36) :]), whole(mp3))
    assert not caplog.text


def test_mp3_inside_wav(read, mp3):
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 0x55, 1, 16000, 0, 1, 0)
    wav = b"RIFF\0\0\0\0WAVE" + layout + struct.pack("<4sI", b"data", len(mp3)) + mp3
    assert_ends_like(read(wav), whole(mp3))


@pytest.mark.parametrize("form", ["MP3", "OGG", "OPUS"])
def test_truncated_lossy_audio_gets_a_warning(read, form, caplog):
    content = encoded(form, np.tile(FIRST, 6))
    assert 2 * len(FIRST) < len(read(content[: len(content) * 3 // 4])) < 5 * len(FIRST)
    assert "truncated" in caplog.text


@pytest.mark.parametrize("gain", [-1, -0.8])
def test_channels_that_cancel_are_heard(read, gain, caplog):
    samples = read(encoded("WAV", np.column_stack([FIRST, gain * FIRST])))
    np.testing.assert_allclose(samples, FIRST * (1 - gain) / 2, atol=1e-4)
    assert caplog.text.count("would cancel") == 1


def test_two_sides_of_a_call_are_simply_averaged(read, caplog):
    sides = np.column_stack([FIRST[: len(SECOND)], SECOND])
    np.testing.assert_allclose(read(encoded("WAV", sides)), sides.mean(axis=1), atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("form", ["WAV", "WAVEX"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_32", "FLOAT"])
def test_a_stream_is_decoded_as_it_arrives(form, subtype):
    stream = io.BytesIO(encoded(form, subtype=subtype))
    chunks, rate = read_stream(stream, AudioOptions())
    np.testing.assert_allclose(next(chunks), FIRST[: rate // 20], atol=0.01)
    assert stream.tell() < 4000


def test_a_long_file_needs_little_memory_beyond_its_samples(tmp_path):
    with (tmp_path / "long.wav").open("wb") as file:
        file.write(encoded("WAV", np.zeros((0, 2)), 48000))
        file.truncate(44 + 120 * 48000 * 4)
    tracemalloc.start()
    samples = read_audio(tmp_path / "long.wav", 16000, AudioOptions()).samples
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(samples) == 120 * 16000
    assert peak < 1.5 * samples.nbytes
