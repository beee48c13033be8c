"""The Wyoming protocol: speech to text, and wake-word detection."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from typing import Any

import numpy as np
from wyoming import asr, info, wake
from wyoming.audio import AudioChunk
from wyoming.error import Error
from wyoming.event import Event, async_read_event, async_write_event
from wyoming.ping import Ping, Pong

from asrkit import __version__
from asrkit.audio.stream import ChunkReader
from asrkit.inference.outputs import transcript_result
from asrkit.inference.transcription import AnyTranscriber
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.server.service import GRACE_SECONDS, Refusal, Service, transcribe

_LINGER_SECONDS = 1.0


@asynccontextmanager
async def serving(service: Service, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port. The package's own server has no limits, so only its events are used."""
    clients: dict[asyncio.Task, _Client] = {}

    def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(service, reader, writer)
        task = asyncio.create_task(client.run())
        clients[task] = client
        task.add_done_callback(clients.pop)

    server = await asyncio.start_server(connected, host, port)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for client in clients.values():
            client.stop_reading()
        if clients:
            await asyncio.wait(clients, timeout=GRACE_SECONDS)


class _Stream:
    """The audio between one audio-start and its audio-stop. Only for a transcript is it kept."""

    def __init__(self, service: Service, transcriber: AnyTranscriber, first: AudioChunk, detects: bool) -> None:
        self._service = service
        self._transcriber = transcriber
        self._format = first.rate, first.width, first.channels
        rate = transcriber.front_end.rate
        self._reader = ChunkReader(first.rate, rate, first.width, first.channels, service.reading.channel)
        self._detector = service.wake_detector(transcriber) if detects else None
        self._samples = bytearray()
        self._seconds = 0.0
        self._start = first.timestamp or 0

    def take(self, chunk: AudioChunk) -> list[Event]:
        if (chunk.rate, chunk.width, chunk.channels) != self._format:
            raise Refusal("the rate, width or channels changed within a stream. Start another.", "bad_audio")
        seconds = len(chunk.audio) / math.prod(self._format)
        self._seconds = seconds if self._detector else self._seconds + seconds
        self._service.check_length(self._seconds, "the stream")
        return self._take(self._reader.read(chunk.audio))

    def finish(self) -> list[Event]:
        if self._detector:
            events = self._take(self._reader.rest(), is_last=True)
            return events if self._detector.woken else [wake.NotDetected().event()]
        samples = np.append(np.frombuffer(self._samples, np.float32), self._reader.rest())
        transcript = transcribe(self._transcriber, samples)
        event = asr.Transcript(transcript.text, language=self._service.language).event()
        event.data |= transcript_result("", transcript).record
        return [event]

    def _take(self, samples: FloatArray, is_last: bool = False) -> list[Event]:
        if not self._detector:
            self._samples += samples.tobytes()
            return []
        earlier = len(self._detector.woken)
        self._detector.feed(samples)
        if is_last:
            self._detector.finish()
        times = self._detector.woken[earlier:]
        return [wake.Detection(self._service.wake.wake, self._start + round(1000 * time)).event() for time in times]


class _Client:
    """One connection. It is the reader of its own events, so that a length is checked before its bytes are held."""

    def __init__(self, service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._service = service
        self._reader = reader
        self._writer = writer
        self._detects = False
        self._stream: _Stream | None = None
        self.readline = reader.readline

    async def readexactly(self, count: int) -> bytes:
        if count > self._service.most_bytes:
            raise OverflowError  # The package's reader would swallow a `Refusal`, as it does every ValueError.
        return await self._reader.readexactly(count)

    def stop_reading(self) -> None:
        self._writer.transport.pause_reading()  # type: ignore[attr-defined]
        self._reader.feed_eof()

    async def run(self) -> None:
        with closing(self._writer), suppress(OSError, EOFError):  # The client has gone, or reads no replies.
            try:
                with self._service.client():
                    await self._converse()
            except InputError as error:
                await self._refuse(str(error), error.code if isinstance(error, Refusal) else "bad_audio")

    async def _converse(self) -> None:
        idle = self._service.options.idle_seconds
        malformed = Refusal("this is not a whole Wyoming event. Check the client.", "bad_request")
        while True:
            try:
                event = await asyncio.wait_for(async_read_event(self), idle)  # type: ignore[arg-type]
                if event is None and self._reader.at_eof():
                    return
                if event is None:
                    raise malformed
                replies = await self._replies(event)
            except TimeoutError:
                raise Refusal(f"nothing came for {idle:g} s. Connect again, or raise --idle-seconds.", "idle") from None
            except OverflowError:
                raise self._service.too_large() from None
            except (AttributeError, KeyError, TypeError, RecursionError):  # The package checks no field.
                raise malformed from None
            for reply in replies:
                await asyncio.wait_for(async_write_event(reply, self._writer), idle)

    async def _replies(self, event: Event) -> list[Event]:
        """The protocol asks that unknown events be ignored."""
        service = self._service
        match event.type:
            case "describe":
                return [_description(service)]
            case "ping":
                return [Pong(Ping.from_event(event).text).event()]
            case "detect" if service.wake.wake is None:
                raise Refusal("there is no wake phrase. Start the service with --wake.", "no_wake_phrase")
            case "detect" | "transcribe":
                self._detects = event.type == "detect"
                self._stream = None
            case "audio-start" | "audio-chunk":
                chunk = AudioChunk.from_event(event)
                if event.type == "audio-start" or not self._stream:
                    transcriber = await service.current()
                    self._stream = await asyncio.to_thread(_Stream, service, transcriber, chunk, self._detects)
                return await asyncio.to_thread(self._stream.take, chunk)
            case "audio-stop":
                stream, self._stream = self._stream, None
                if stream:
                    return await asyncio.wrap_future(service.pool.submit(stream.finish))
                return [(wake.NotDetected() if self._detects else asr.Transcript("")).event()]
        return []

    async def _refuse(self, reason: str, code: str) -> None:
        """Closing with bytes unread would reset the connection, and the client might never see the reason."""
        log.info("refused a client: %s", reason)
        self._stream = None
        async with asyncio.timeout(_LINGER_SECONDS):
            await async_write_event(Error(reason, code).event(), self._writer)
            self._writer.write_eof()
            while await self._reader.read(1 << 16):
                pass


def _description(service: Service) -> Event:
    about: dict[str, Any] = {"attribution": info.Attribution("asrkit", ""), "installed": True, "version": __version__}
    languages = [service.language]
    model = info.AsrModel("asrkit", description="asrkit", languages=languages, **about)
    description = info.Info(asr=[info.AsrProgram("asrkit", description="asrkit", models=[model], **about)])
    if phrase := service.wake.wake:
        detector = info.WakeModel(phrase, description=phrase, phrase=phrase, languages=languages, **about)
        description.wake = [info.WakeProgram("asrkit", description="asrkit", models=[detector], **about)]
    return description.event()
