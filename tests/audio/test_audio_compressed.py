"""Compressed audio and video, which the ffmpeg program makes here, and files that would send a decoder elsewhere."""

import io
import shutil
import socket
import subprocess
import tracemalloc

import numpy as np
import pytest
import scipy
import soundfile
import toy

from asrkit.audio import is_audio, read_audio
from asrkit.audio.stream import read_stream
from asrkit.io.options import AudioOptions
from asrkit.runtime.errors import InputError

SPEECH = toy.speak(["mask", "key"], np.random.default_rng(0))[0]
TALK_SECONDS = 10
TALK = np.append(np.random.default_rng(0).normal(0, 0.02, TALK_SECONDS * 16000), np.pad(SPEECH, (0, 8000)))
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def read(path):
    return read_audio(path, 16000, AudioOptions()).samples


def convert(folder, name, *options, samples=SPEECH):
    soundfile.write(folder / "clean.wav", samples, 16000)
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-i", "clean.wav", *options, name], cwd=folder, check=True)
    return folder / name


def shortened_sphere(samples):
    """SPHERE in the simplest coding that Shorten has: 256 samples a block, and no prediction."""

    def rice(value, low_bits):
        return "0" * (value >> low_bits) + "1" + format(value, "032b")[32 - low_bits :]

    def number(value):
        return rice(value.bit_length(), 2) + rice(value, value.bit_length())

    signed_little_endian = 5
    settings = (signed_little_endian, 1, 256, 0, 0, 0)  # Then channels, block size, LPC order, means, bytes to skip.
    bits = "".join(number(value) for value in settings)
    for block in samples.reshape(-1, 256).tolist():
        folded = [2 * value if value >= 0 else -2 * value - 1 for value in block]
        bits += rice(0, 2) + rice(12, 3) + "".join(rice(value, 13) for value in folded)
    bits += rice(4, 2)
    bits += "0" * (-len(bits) % 32)
    header = (
        f"NIST_1A\n   1024\nchannel_count -i 1\nsample_count -i {len(samples)}\nsample_rate -i 16000\n"
        "sample_n_bytes -i 2\nsample_byte_format -s2 01\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
    )
    return header.encode().ljust(1024) + b"ajkg\x02" + int(bits, 2).to_bytes(len(bits) // 8, "big")


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["m4a", "webm", "aac", "wma", "ts"])
def test_recordings_are_read_by_content_and_when_joined(tmp_path, suffix, caplog, monkeypatch):
    content = convert(tmp_path, f"memo.{suffix}").read_bytes()
    path = tmp_path / "-concat:a memo%d"
    path.write_bytes(content + content)
    monkeypatch.setenv("PATH", "")
    assert is_audio(path)
    samples = read(path)
    assert len(samples) == pytest.approx(2 * len(SPEECH), abs=4096)
    assert np.sum(samples**2) == pytest.approx(2 * np.sum(SPEECH**2), rel=0.3)
    assert not caplog.text


@needs_ffmpeg
def test_lossless_audio_comes_exactly_from_a_video_and_a_stream(tmp_path):
    picture = ["-f", "lavfi", "-i", "color=size=16x16:duration=1", "-c:v", "mpeg4"]
    path = convert(tmp_path, "film.mov", *picture, "-c:a", "alac")
    np.testing.assert_allclose(read(path), SPEECH, atol=1e-4)
    chunks, _ = read_stream(io.BytesIO(path.read_bytes()), AudioOptions())
    np.testing.assert_allclose(np.concatenate(list(chunks)), SPEECH, atol=1e-4)
    with pytest.raises(InputError, match="no audio track"):
        read(convert(tmp_path, "silent.mov", *picture, "-an"))


def test_shortened_sphere(tmp_path):
    samples = (SPEECH[: 256 * 40] * 32768).astype(np.int16)
    (tmp_path / "a.sph").write_bytes(shortened_sphere(samples))
    assert np.array_equal(read(tmp_path / "a.sph") * 32768, samples)


def time_of(sound, samples):
    return scipy.signal.correlate(samples, sound, "valid").argmax() / 16000


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mkv", "mp4", "ts"])
def test_sound_that_starts_late_in_a_video(tmp_path, suffix, caplog):
    inputs = ["-f", "lavfi", "-i", "color=size=16x16:duration=5", "-itsoffset", "2", "-i", "clean.wav"]
    path = convert(tmp_path, f"film.{suffix}", *inputs, "-map", "1:v", "-map", "2:a", "-c:v", "mpeg4", "-c:a", "aac")
    assert time_of(SPEECH, read(path)) == pytest.approx(2, abs=0.02)
    assert not caplog.text


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["webm", "mka", "ts"])
def test_a_gap_in_a_stream_is_silence(tmp_path, suffix, caplog):
    dropped = ["-af", "aselect='not(between(t,2,4))'"]
    path = convert(tmp_path, f"call.{suffix}", *dropped, samples=TALK)
    assert time_of(SPEECH, read(path)) == pytest.approx(TALK_SECONDS, abs=0.06)
    assert "gap at 2." in caplog.text


@needs_ffmpeg
def test_a_gap_past_the_limit_is_refused_before_it_is_filled(tmp_path):
    path = convert(tmp_path, "call.mka", "-af", "asetpts='PTS+gt(T,0.5)*7*3600/TB'", "-c:a", "pcm_s16le")
    tracemalloc.start()
    with pytest.raises(InputError, match="more than 6 hours"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@needs_ffmpeg
@pytest.mark.parametrize("junk", [bytes, np.random.default_rng(0).bytes], ids=["zeros", "noise"])
@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("constant.mp3", "-ar 44100 -b:a 128k", 0.03),
        ("bare.mp3", "-b:a 32k -write_xing 0", 0.05),
        ("variable.mp3", "-q:a 4", 0.03),
        ("a.m4a", "", 0.03),
        ("a.flac", "", 0.001),
        ("a.ogg", "", 0.05),
        ("a.opus", "", 0.03),
    ],
)
def test_words_after_damage_keep_their_times(tmp_path, name, options, error, junk, caplog):
    path = convert(tmp_path, name, *options.split(), samples=TALK)
    expected = time_of(SPEECH, read(path))
    assert not caplog.text
    content = path.read_bytes()
    fifth = len(content) // 5
    path.write_bytes(content[: 2 * fifth] + junk(fifth) + content[3 * fifth :])
    assert time_of(SPEECH, read(path)) == pytest.approx(expected, abs=error)
    assert "damaged" in caplog.text


@needs_ffmpeg
def test_an_mp3_that_is_damaged_from_its_first_frame(tmp_path, caplog):
    path = convert(tmp_path, "talk.mp3", "-b:a", "64k", "-id3v2_version", "0", samples=TALK)
    content = path.read_bytes()
    path.write_bytes(content[:300] + bytes(16000) + content[16300:])
    assert time_of(SPEECH, read(path)) == pytest.approx(TALK_SECONDS, abs=0.05)
    assert "damaged" in caplog.text


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.m4a", "ffconcat version 1.0\nfile other.aac\n"),
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nother.aac\n#EXT-X-ENDLIST\n"),
        ("list.mp4", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nhttp://127.0.0.1:{port}/a.aac\n#EXT-X-ENDLIST\n"),
    ],
    ids=["concat", "local playlist", "remote playlist"],
)
def test_a_playlist_reaches_no_other_file_or_host(tmp_path, name, text):
    convert(tmp_path, "other.aac")
    with socket.create_server(("127.0.0.1", 0)) as server:
        (tmp_path / name).write_text(text.format(port=server.getsockname()[1]))
        with pytest.raises(InputError, match=r"playlist|not audio"):
            read(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
