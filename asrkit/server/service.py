"""What the protocols share: one transcriber that follows its files, and the limits."""

import asyncio
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.features.extraction import raw_features
from asrkit.features.store import Entry
from asrkit.inference.live import LiveRecogniser
from asrkit.inference.options import ListenOptions, WakeOptions
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import AnyTranscriber
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.server.options import ServeOptions, addresses

GRACE_SECONDS = 5.0  # How long a service that is told to stop waits for its last replies
_SECONDS_BETWEEN_LOOKS = 1.0


class Refusal(InputError):
    """A request that is not served. `code` names the cause for programs, and `status` is that of HTTP."""

    def __init__(self, message: str, code: str, status: int = 400) -> None:
        super().__init__(message)
        self.code = code
        self.status = status


class Service:
    """`load` makes the transcriber from the `watched` files. It keeps nothing of any audio, so clients can share it."""

    def __init__(
        self,
        load: Callable[[], AnyTranscriber],
        watched: Sequence[Path],
        options: ServeOptions,
        wake: WakeOptions,
        reading: AudioOptions,
        jobs: int,
    ) -> None:
        # Uploads and chunks of a stream keep to asyncio's own threads, so that they never wait for a transcription.
        self.pool = ThreadPoolExecutor(jobs)
        self.options = options
        self.wake = wake
        self.reading = reading
        self.most_bytes = round(options.max_mb * 1e6)
        self._load = load
        self._watched = watched
        self._loaded_from = self._stamps()
        self.transcriber = self._warmed_up()
        self._reloading = asyncio.Lock()
        self._clients = 0

    @property
    def language(self) -> str:
        return self.options.language or self.transcriber.language or "en"

    async def run(self, protocols: Mapping[str, Callable[..., Any]]) -> None:
        """Until SIGTERM or Ctrl-C. `protocols` has each scheme's `serving`. Replies under way are still sent."""
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with AsyncExitStack() as stack:
            for scheme, (host, port) in addresses(self.options).items():
                try:
                    bound = await stack.enter_async_context(protocols[scheme](self, host, port))
                except OSError as error:
                    raise InputError(f"cannot listen at {host}:{port} ({error.strerror}). Give another.") from None
                log.info("listening at %s://%s:%d", scheme, f"[{host}]" if ":" in host else host, bound)
            while not stop.is_set():
                await self.current()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _SECONDS_BETWEEN_LOOKS)

    @contextmanager
    def client(self) -> Iterator[None]:
        if self._clients >= self.options.max_clients:
            raise Refusal(f"there are {self._clients} clients already. Try again, or raise --max-clients.", "busy", 503)
        self._clients += 1
        try:
            yield
        finally:
            self._clients -= 1

    def check_length(self, seconds: float, name: str) -> None:
        if seconds > self.options.max_seconds:
            problem = f"{name} lasts over {self.options.max_seconds:g} s"
            raise Refusal(f"{problem}. Split it, or raise --max-seconds.", "too_long", 413)

    def too_large(self) -> Refusal:
        problem = f"the request has over {self.options.max_mb:g} MB"
        return Refusal(f"{problem}. Send less at a time, or raise --max-mb.", "too_large", 413)

    async def current(self) -> AnyTranscriber:
        """The transcriber of the files as they now are, or the last that could be made."""
        async with self._reloading:
            if (stamps := self._stamps()) != self._loaded_from:
                self._loaded_from = stamps
                try:
                    self.transcriber = await asyncio.to_thread(self._warmed_up)
                    log.info("took up the changed files")
                except Exception as error:  # Whatever is wrong with a file, the service must go on.
                    log.warning("keeping the old grammar and bundle, because of this: %s", error)
        return self.transcriber

    def wake_detector(self, transcriber: AnyTranscriber) -> LiveRecogniser:
        options = ListenOptions(self.wake.wake, self.wake.false_alarms, partials=False)
        return LiveRecogniser(transcriber, transcriber.front_end.rate, options, takes_commands=False)

    def _stamps(self) -> list[tuple[int, int, int] | None]:
        statuses = [path.stat() if path.exists() else None for path in self._watched]
        return [status and (status.st_ino, status.st_size, status.st_ctime_ns) for status in statuses]

    def _warmed_up(self) -> AnyTranscriber:
        """Much is loaded on first use, and no client should wait for it."""
        transcriber = self._load()
        rate = transcriber.front_end.rate
        burst = np.random.default_rng(0).normal(0, np.repeat([0.001, 0.1, 0.001], rate // 2)).astype(np.float32)
        transcribe(transcriber, burst)
        if self.wake.wake is not None:
            self.wake_detector(transcriber).feed(burst)
        return transcriber


def transcribe(transcriber: AnyTranscriber, samples: FloatArray) -> Transcript:
    raw = raw_features(Entry("the audio", "speaker", None), samples, transcriber.front_end.extractor)
    return transcriber.transcribe([raw])[0]
