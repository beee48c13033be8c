"""`asrkit serve` as a process on loopback, with Wyoming's own client and the `openai` package."""

import asyncio
import io
import json
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

import numpy as np
import openai
import pysubs2
import pytest
import soundfile
import soxr
import toy
import webvtt
from toy import RATE
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import read_event, write_event
from wyoming.info import Describe, Info
from wyoming.wake import Detect, Detection

import asrkit
from asrkit.runtime.errors import UsageError
from asrkit.server.options import ServeOptions, addresses
from asrkit.server.service import Service

HOST = "127.0.0.1"
GRAMMAR = "grammar g; public <s> = (mask | seek) {verb} (sumi | kama) {thing};"
SENTENCES = ["mask sumi", "seek kama", "mask kama", "seek sumi", "moose key moose"]


def said(text, voice=1.0):
    return toy.speak(text.split(), np.random.default_rng(0), voice)[0]


def as_file(samples, format="WAV"):
    soundfile.write(file := io.BytesIO(), samples, RATE, format=format)
    return file.getvalue()


@contextmanager
def serving(trained, folder, *flags):
    grammar, log = folder / "g.jsgf", folder / "log"
    grammar.write_text(GRAMMAR)
    command = [sys.executable, "-m", "asrkit", "serve", trained / "final", "--lm", grammar, "--wyoming=0", "--http=0"]
    with log.open("w") as stream, subprocess.Popen([*command, *flags], stderr=stream) as process:
        try:
            while len(ports := re.findall(rf"listening at \w+://{HOST}:(\d+)\n", log.read_text())) < 2:
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            wyoming, http = map(int, ports)
            with openai.OpenAI(base_url=f"http://{HOST}:{http}/v1", api_key="none", max_retries=0) as client:
                yield SimpleNamespace(**locals())
        finally:
            process.kill()
    assert "Traceback" not in log.read_text()


@pytest.fixture(scope="module")
def server(trained, tmp_path_factory):
    limits = ["--max-seconds=8", "--max-mb=1", "--idle-seconds=2", "--max-clients=10"]
    with serving(trained, tmp_path_factory.mktemp("serve"), "--wake", "kama moose", *limits) as running:
        yield running


def upload(server, content, **options):
    return server.client.audio.transcriptions.create(model="whisper-1", file=("a.wav", content), **options)


def converse(server, events, replies=1):
    async def run():
        async with AsyncTcpClient(HOST, server.wyoming) as client:
            for event in events:
                await client.write_event(event.event())
            return [await client.read_event() for _ in range(replies)]

    return asyncio.run(run())


def stream(samples, rate=RATE, width=2, channels=1):
    """Its chunks end in the middle of a sample."""
    resampled = np.repeat(soxr.resample(samples, RATE, rate)[:, None], channels, axis=1)
    subtype = "PCM_U8" if width == 1 else f"PCM_{8 * width}"
    soundfile.write(file := io.BytesIO(), resampled, rate, subtype, "LITTLE", "RAW")
    content = file.getvalue()
    chunks = [AudioChunk(rate, width, channels, content[at : at + 4097]) for at in range(0, len(content), 4097)]
    return [AudioStart(rate, width, channels), *chunks, AudioStop()]


@contextmanager
def connected(port):
    with socket.create_connection((HOST, port), timeout=20) as connection, connection.makefile("rwb") as file:
        yield file


def test_it_describes_itself_as_home_assistant_needs(server):
    info = Info.from_event(*converse(server, [Describe()]))
    assert (info.asr[0].installed, info.asr[0].models[0].installed) == (True, True)
    assert info.asr[0].models[0].languages == ["en"]
    assert info.wake[0].models[0].name == "kama moose"
    assert [model.id for model in server.client.models.list()] == ["asrkit"]


@pytest.mark.parametrize("format", [(16000, 2, 1), (44100, 2, 2), (48000, 4, 6), (22050, 3, 1), (16000, 1, 1)])
def test_speech_to_text_in_any_format(server, format):
    (reply,) = converse(server, [Transcribe(language="en"), *stream(said("seek kama"), *format)])
    assert Transcript.from_event(reply).text == "seek kama"
    assert reply.data["slots"] == {"verb": "seek", "thing": "kama"}


def test_a_rejected_command_is_an_empty_transcript(server):
    events = [*stream(said("moose key moose")), AudioStart(RATE, 2, 1), AudioStop(), *stream(said("mask sumi"))]
    assert [Transcript.from_event(reply).text for reply in converse(server, events, 3)] == ["", "", "mask sumi"]


def test_each_wake_phrase_is_detected_in_a_stream_of_any_length(server):
    quiet = 0.01 * np.random.default_rng(0).standard_normal(3 * RATE)
    call = np.concatenate([quiet, said("kama moose")])
    events = [Detect(), *stream(np.concatenate([call, call, quiet])), Detect(), *stream(said("seek key seek"))]
    *found, nothing = converse(server, events, 3)
    ends = [Detection.from_event(event).timestamp / 1000 for event in found]
    assert ends == pytest.approx([len(call) / RATE, 2 * len(call) / RATE], abs=0.4)
    assert nothing.type == "not-detected"


def test_every_response_format(server):
    audio = as_file(said("mask sumi"), "MP3")
    plain = upload(server, audio)
    assert (plain.text, plain.slots) == ("mask sumi", {"verb": "mask", "thing": "sumi"})
    assert plain.confidence > 0.6
    assert upload(server, audio, response_format="text") == "mask sumi\n"
    assert pysubs2.SSAFile.from_string(upload(server, audio, response_format="srt"))[0].text == "mask sumi"
    assert webvtt.from_string(upload(server, audio, response_format="vtt"))[0].text == "mask sumi"
    verbose = upload(server, audio, response_format="verbose_json", timestamp_granularities=["word", "segment"])
    openai.types.audio.TranscriptionVerbose.model_validate(verbose.to_dict())
    assert [word.word for word in verbose.words] == ["mask", "sumi"]
    assert (verbose.segments[0].start, verbose.segments[0].end) == (verbose.words[0].start, verbose.words[1].end)


@pytest.mark.parametrize(
    ("content", "options", "status", "code"),
    [
        (b"not audio at all", {}, 400, "bad_audio"),
        (b"", {}, 400, "bad_audio"),
        (as_file(np.zeros(RATE)), {"response_format": "xml"}, 400, "bad_format"),
        (as_file(np.zeros(60 * RATE), "FLAC"), {}, 413, "too_long"),
        (bytes(1_100_000), {}, 413, "too_large"),
    ],
    ids=["text", "empty", "format", "long", "large"],
)
def test_errors_have_openais_shape(server, content, options, status, code):
    with pytest.raises(openai.APIStatusError) as caught:
        upload(server, content, **options)
    assert (caught.value.status_code, caught.value.code, caught.value.type) == (status, code, "invalid_request_error")


def test_a_request_cannot_name_a_file(server, tmp_path):
    (tmp_path / "a.wav").write_bytes(as_file(said("mask sumi")))
    connection = HTTPConnection(HOST, server.http)
    for kind, code in (("application/x-www-form-urlencoded", "no_file"), ("multipart/form-data", "bad_request")):
        connection.request("POST", "/v1/audio/transcriptions", f"file={tmp_path}/a.wav", {"Content-Type": kind})
        assert json.load(connection.getresponse())["error"]["code"] == code
    connection.close()
    with pytest.raises(openai.BadRequestError):
        upload(server, f"ffconcat version 1.0\nfile '{tmp_path}/a.wav'\n".encode())


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (b"hello\n", "bad_request"),
        (b"[1]\n", "bad_request"),
        (b'{"type": "audio-chunk"}\n', "bad_request"),
        (b'{"type": "audio-chunk", "payload_length": 1000000000000}\n', "too_large"),
        (b'{"type": "audio-start", "data": {"rate": 0, "width": 2, "channels": 1}}\n', "bad_audio"),
        (b'{"type": "audio-start", "data": {"rate": 16000, "width": 0, "channels": 1}}\n', "bad_audio"),
        (b'{"type": "describe"', "idle"),
    ],
)
def test_a_bad_wyoming_client_is_told_why(server, sent, code):
    with connected(server.wyoming) as file:
        file.write(sent)
        file.flush()
        assert read_event(file).data["code"] == code
        assert read_event(file) is None


def test_too_long_a_stream_is_refused_before_its_end(server):
    assert converse(server, stream(np.zeros(9 * RATE))[:-1])[0].data["code"] == "too_long"


def test_clients_past_the_limit_are_refused_and_vanished_ones_make_room(server):
    time.sleep(0.2)  # For the last test's client to be gone
    with ExitStack() as stack:
        for _ in range(10):
            file = stack.enter_context(connected(server.wyoming))
            for event in (*stream(said("mask"))[:2], Describe()):
                write_event(event.event(), file)
            assert read_event(file).type == "info"
        assert converse(server, [Describe()])[0].data["code"] == "busy"
        with pytest.raises(openai.InternalServerError, match="10 clients"):
            upload(server, b"a")
    with connected(server.http) as file:
        file.write(b"POST /v1/audio/transcriptions HTTP/1.1\r\nHost: a\r\nContent-Length: 999\r\n")
        file.write(b"Content-Type: multipart/form-data; boundary=b\r\n\r\n--b\r\n")
    time.sleep(0.2)
    assert upload(server, as_file(said("seek sumi"))).text == "seek sumi"


def test_eight_clients_at_once_get_the_results_of_transcribe(server, trained):
    files = [as_file(said(text, voice)) for text in SENTENCES for voice in (0.95, 1.0, 1.05)]
    recordings = [soundfile.read(io.BytesIO(file), dtype="float32")[0] for file in files]
    recogniser = asrkit.load(trained / "final", lm=server.grammar)
    alone = [recogniser.transcribe(samples, RATE) for samples in recordings]

    def ask(number):
        if number % 2:
            return upload(server, files[number]).to_dict()
        return converse(server, stream(recordings[number]))[0].data

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(ask, range(len(files))))
    assert [(one["text"], one["confidence"]) for one in replies] == [(t.text, round(t.confidence, 3)) for t in alone]


def test_no_more_requests_are_transcribed_at_once_than_there_are_jobs(cli, trained, monkeypatch):
    threads = set()
    audio = said("mask sumi")

    def clients(ports):
        with openai.OpenAI(base_url=f"http://{HOST}:{ports['http']}/v1", api_key="none", max_retries=0) as client:
            server = SimpleNamespace(client=client, wyoming=ports["tcp"])
            with ThreadPoolExecutor(6) as pool:
                uploads = [pool.submit(upload, server, as_file(audio)) for _ in range(3)]
                streams = [pool.submit(converse, server, stream(audio)) for _ in range(3)]
        return [one.result().text for one in uploads] + [one.result()[0].data["text"] for one in streams]

    async def run(self, protocols):
        def transcribe(batch, original=self.transcriber.transcribe):
            threads.add(threading.get_ident())
            time.sleep(0.1)
            return original(batch)

        self.transcriber.transcribe = transcribe
        async with protocols["tcp"](self, HOST, 0) as tcp, protocols["http"](self, HOST, 0) as http:
            assert await asyncio.to_thread(clients, {"tcp": tcp, "http": http}) == ["mask sumi"] * 6

    monkeypatch.setattr(Service, "run", run)
    cli("serve", trained / "final", "--jobs", 2)
    assert len(threads) == 2


def test_a_changed_grammar_is_taken_up_unless_broken_and_sigterm_ends_it(trained, tmp_path):
    audio = as_file(said("moose key"))
    with serving(trained, tmp_path) as server:
        assert converse(server, [Detect()])[0].data["code"] == "no_wake_phrase"
        assert upload(server, audio).rejected
        server.grammar.write_text("grammar g; public <s> = moose key;")
        assert upload(server, audio).text == "moose key"
        server.grammar.write_text("grammar g; public <s> = (moose;")
        assert upload(server, audio).text == "moose key"
        assert 'g.jsgf:1: expected ")"' in server.log.read_text()
        server.grammar.unlink()
        assert upload(server, audio).text == "moose key"
        with connected(server.wyoming) as file, connected(server.http):
            write_event(Describe().event(), file)
            read_event(file)
            server.process.send_signal(signal.SIGTERM)
            assert server.process.wait(4) == 0


def test_addresses_are_on_loopback_unless_a_host_is_named(server, cli, trained):
    assert addresses(ServeOptions()) == {"tcp": (HOST, 10300), "http": (HOST, 8000)}
    assert addresses(ServeOptions(http=":81")) == {"http": (HOST, 81)}
    assert addresses(ServeOptions(wyoming="tcp://[::1]:5")) == {"tcp": ("::1", 5)}
    for text in ("tcp://host", "unix:///a", "a:99999", "::1", "::1:80", "[::1]", "a..b:80"):
        with pytest.raises(UsageError, match="not an address"):
            addresses(ServeOptions(wyoming=text))
    assert "cannot listen" in cli("serve", trained / "final", "--http", server.http, status=1).err
