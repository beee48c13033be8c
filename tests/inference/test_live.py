"""Live audio: from Python, from standard input, and from a virtual microphone."""

import ctypes.util
import fcntl
import json
import os
import signal
import subprocess
import sys
import tracemalloc
from io import BytesIO, TextIOWrapper
from itertools import pairwise

import numpy as np
import pytest
import soxr
import toy
from toy import RATE

import asrkit

needs_alsa = pytest.mark.skipif(
    sys.platform != "linux" or not ctypes.util.find_library("portaudio"), reason="needs PortAudio on ALSA"
)


def scene(*parts):
    """Sentences, and pauses in seconds. Returns the samples, and the time at which each sentence's last word ends."""
    rng = np.random.default_rng(1)
    pieces = []
    ends = []
    for part in parts:
        if isinstance(part, str):
            samples, times = toy.speak(part.split(), rng)
            ends.append(sum(map(len, pieces)) / RATE + times[-1][1])
        else:
            samples = 0.01 * rng.standard_normal(round(part * RATE), np.float32)
        pieces.append(samples)
    return np.concatenate(pieces), ends


def pcm(samples):
    return (32767 * samples).astype("<i2").tobytes()


def cut(content, size):
    return [content[start : start + size] for start in range(0, len(content), size)]


def finals(results):
    return [result.text for result in results if result.final]


@pytest.fixture(scope="module")
def recogniser(trained):
    return asrkit.load(trained / "final")


def test_partials_grow_and_each_final_comes_within_half_a_second(recogniser):
    sentences = ["mask key sumi kama moose seek", "moose seek"]
    samples, ends = scene(2, sentences[0], 3, sentences[1], 1)
    live = recogniser.listen(RATE)
    heard = [(0.05 * count, one) for count, chunk in enumerate(cut(samples, 800), 1) for one in live.feed(chunk)]
    assert live.finish() == []

    assert finals(result for _, result in heard) == sentences
    for (time, result), end in zip([item for item in heard if item[1].final], ends):
        assert end < time <= end + 0.5
        assert result.words[-1].end == pytest.approx(end, abs=0.04)
    early = [result.text for time, result in heard if time < ends[0]]
    assert len(early) >= 3
    assert all(len(before) < len(after) and sentences[0].startswith(after) for before, after in pairwise(early))


def test_arrays_and_bytes_of_any_size_give_the_same_results(recogniser):
    content = pcm(scene(1, "mask key", 1, "sumi", 0.1)[0])
    expected = list(recogniser.listen(RATE).results([np.frombuffer(content, "<i2")]))
    assert finals(expected) == ["mask key", "sumi"]
    assert list(recogniser.listen(RATE).results(cut(content, 333))) == expected
    assert list(recogniser.listen(RATE).results(map(memoryview, cut(bytearray(content), 6400)))) == expected
    faster = pcm(soxr.resample(np.frombuffer(content, "<i2") / 32768, RATE, 44100))
    assert [one.text for one in recogniser.stream(cut(faster, 2048), 44100)] == ["mask key", "sumi"]


def test_a_reused_buffer_and_a_finished_stream(recogniser):
    live = recogniser.listen(RATE)
    buffer = np.zeros(160, np.float32)
    results = []
    for chunk in cut(scene(1, "kama seek", 1)[0], 160):
        buffer[:] = chunk
        results += live.feed(buffer)
    assert finals(results + live.finish()) == ["kama seek"]
    with pytest.raises(ValueError, match="has finished"):
        live.feed(buffer)


def test_a_pause_inside_a_sentence_of_the_grammar_does_not_end_it(recogniser):
    phrases = recogniser.with_language(phrases=["mask key sumi", "moose"])
    samples, _ = scene(1, "mask key", 0.5, "sumi", 0.5, "moose", 1)
    assert finals(phrases.listen(RATE).results([samples])) == ["mask key sumi", "moose"]
    assert finals(recogniser.listen(RATE).results([samples])) == ["mask key", "sumi", "moose"]
    assert finals(recogniser.listen(RATE, pause=1.2).results([samples])) == ["mask key sumi moose"]


def test_only_the_first_command_soon_after_the_wake_phrase_is_taken(recogniser):
    parts = [1, "mask key", 1, "kama sumi moose", 1, "seek", 1, "kama sumi", 1.5, "key", 1, "kama sumi", 8, "mask", 1]
    samples, _ = scene(*parts, "kama sumi seek")
    results = recogniser.listen(RATE, wake="kama sumi").results(cut(samples, 1600))
    assert finals(results) == ["moose", "key", "seek"]


@pytest.mark.parametrize("wake", [None, "kama sumi"])
def test_memory_stays_flat(recogniser, wake):
    minute = pcm(scene(25, "mask key", 33)[0])
    live = recogniser.listen(RATE, wake=wake)
    live.feed(minute)
    tracemalloc.start()
    for _ in range(3):
        live.feed(minute)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2.5 * len(minute)  # At most the last chunk, as floats.


def test_listen_prints_json_or_text_from_standard_input(sh, here, monkeypatch):
    (here / "phrases").write_text("mask key sumi\nmoose seek\n")
    content = pcm(scene(1, "mask key sumi", 1, "kama kama", 2.5)[0])

    def listen(flags):
        monkeypatch.setattr(sys, "stdin", TextIOWrapper(BytesIO(content)))
        return sh(f"listen final - --raw-rate {RATE} --phrases phrases --reject {flags}")

    records = [json.loads(line) for line in listen("--format json").out.splitlines()]
    assert records[0]["final"] is False
    ended = [(record["text"], record["rejected"]) for record in records if record["final"]]
    assert ended == [("mask key sumi", False), ("", True)]
    as_text = listen("")
    assert as_text.out == "mask key sumi\n"
    assert "mask ..." in as_text.err
    assert "only - for standard input" in sh("listen final one.wav", 2).err


def listen_through_alsa(here, configuration, *flags):
    """PortAudio aborts unless ALSA has a default, so there is one, on a card that does not exist."""
    (here / "alsa.conf").write_text("pcm.default { type hw; card 31 }\n" + configuration)
    environment = os.environ | {"ALSA_CONFIG_PATH": str(here / "alsa.conf")}
    command = ["asrkit", "listen", "final", *flags]
    # A background job ignores SIGINT, and so would its child. A handler, unlike that, is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)


@needs_alsa
@pytest.mark.parametrize("ending", ["interrupt", "loss"])
def test_a_virtual_microphone(here, ending):
    """An ALSA device that records from a pipe, through PortAudio. It is lost when the pipe runs dry."""
    os.mkfifo(here / "pipe")
    configuration = f'pcm.toy {{ type file; slave.pcm {{ type null }}; file "/dev/null"; infile "{here}/pipe" }}'
    with os.fdopen(os.open(here / "pipe", os.O_RDWR), "wb", buffering=0) as pipe:
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 18)
        pipe.write(scene(0.5, "mask key", 1.5)[0].tobytes())
        process = listen_through_alsa(here, configuration, "--device", "toy")
        try:
            assert 'listening to "toy"' in process.stderr.readline()
            assert process.stdout.readline() == "mask key\n"
            if ending == "interrupt":
                process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, "has stopped sending audio" in errors) == (
        (1, True) if ending == "loss" else (0, False)
    )


@needs_alsa
@pytest.mark.parametrize(
    ("configuration", "message"), [("", "no microphone was found"), ("pcm.toy { type null }", "one of these: 0 (toy)")]
)
def test_a_missing_microphone(here, configuration, message):
    process = listen_through_alsa(here, configuration, "--device", "headset")
    assert message in process.communicate(timeout=60)[1]
    assert process.returncode == 1


@pytest.mark.parametrize(("seconds", "expected"), [(0, ["key"]), (0.8, ["key"]), (None, [])])
def test_a_very_short_stream_is_answered_once(recogniser, seconds, expected):
    chunks = [] if seconds is None else cut(scene("key", seconds)[0], 160)
    assert finals(recogniser.listen(RATE).results(chunks)) == expected
