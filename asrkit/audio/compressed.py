"""Compressed audio and video, decoded by FFmpeg's libraries through PyAV, with the times that a player shows."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice
from tempfile import TemporaryFile

import av
import numpy as np
from av.container import InputContainer

from asrkit.audio import decoding
from asrkit.audio.decoding import Block, Source, as_floats, check_length, kind_of, not_audio
from asrkit.runtime.arrays import blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

# FFmpeg's formats that hold their own audio. Playlists, concat scripts and manifests name other files and hosts.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,shn,w64,wav,wv"
)
_WITHOUT_TIMESTAMPS = ("aac", "ac3", "eac3", "mp3")
_MOST_BYTES_PER_SECOND = 200_000  # Of those formats
_JITTER_SECONDS = 0.05
_LONGEST_OGG_PAGE = 65307
_LONGEST_MP3_FRAME = 1441
_FRAMES_PER_BLOCK = 32  # A codec's frames are too short to judge, or to work on quickly.


def decode_compressed(source: Source, head: bytes) -> Iterator[Block]:
    """The blocks of the file that starts with `head`. Decoders seek, so from a pipe it is first copied."""
    with ExitStack() as stack:
        if source.file.seekable() and not source.is_live:
            start = source.position
            part = _Part(source.name, head, source.file.fileno(), start, sum(map(len, _take_file(source, head))))
        else:
            copy = stack.enter_context(TemporaryFile())
            copy.writelines(_take_file(source, head))
            copy.flush()
            part = _Part(source.name, head, copy.fileno(), 0, copy.tell())
        for _, run in groupby(part.blocks(), lambda frame: (frame.rate, frame.samples.shape[1])):
            while frames := list(islice(run, _FRAMES_PER_BLOCK)):
                yield frames[0]._replace(samples=np.concatenate([frame.samples for frame in frames]))


def _take_file(source: Source, head: bytes) -> Iterator[bytes]:
    """The bytes up to where a header like `head` comes again."""
    kind = kind_of(head)
    yield from source.take(most=1)
    if kind == "Ogg":  # Each of a video's streams has a first page.
        yield from source.take(rb"OggS\x00[\x00\x01\x04\x05]")
    mp3_header = decoding.MP3_HEADER if head.startswith(b"\xff") else b""
    yield from source.take(decoding.SIGNATURES[kind] if kind else mp3_header)


@dataclass(frozen=True)
class _Part:
    """A file for FFmpeg: the `size` bytes at `start` of an open `descriptor`, which begin with `head`."""

    name: str
    head: bytes
    descriptor: int
    start: int
    size: int

    def blocks(self) -> Iterator[Block]:
        """The first audio track. Silence fills the time before it and its gaps, so that times are a player's."""
        seconds = 0.0
        gaps = []
        with self._container() as container:
            for frame, time, lost in _frames(container):
                gap = lost * self._seconds_per_lost_byte if lost else time - seconds
                if gap > _JITTER_SECONDS or lost:
                    check_length(seconds + gap, self.name)
                    if seconds or lost:  # A late start is no damage.
                        gaps.append(seconds)
                    yield from _silence(gap, frame)
                    seconds += gap
                yield frame
                seconds += frame.seconds
            declared = _declared_seconds(container)
            is_guess = container.format.name in _WITHOUT_TIMESTAMPS and not declared
        if is_guess and seconds * _MOST_BYTES_PER_SECOND < self.size:
            raise not_audio(self.name)  # Bare samples can hold a few frames by chance.
        if not seconds:
            raise InputError(f"{self.name}: has no audio that can be decoded. Copy or export it again.")
        if gaps:
            message = "%s is damaged or has a gap at %.1f s (%d in all). Using silence there."
            log.warning(message, self.name, gaps[0], len(gaps))
        if seconds + 4 * _JITTER_SECONDS < declared or (kind_of(self.head) == "Ogg" and not self._has_last_page()):
            log.warning("%s is truncated or damaged. Using the %.1f s that decode.", self.name, seconds)

    @contextmanager
    def _container(self) -> Iterator[InputContainer]:
        """FFmpeg may use only the descriptor, so nothing in the file can lead it to another file or to a host."""
        place = {"fd": str(self.descriptor), "start": str(self.start), "end": str(self.start + self.size)}
        allowed = {"protocol_whitelist": "subfile,fd", "format_whitelist": _FORMATS}
        offset = os.lseek(self.descriptor, 0, os.SEEK_CUR)
        try:
            container = av.open("subfile:fd:", container_options=place | allowed, metadata_errors="replace")
        except av.FFmpegError:
            if not kind_of(self.head) and not self.head.startswith((b"RIFF", b"NIST", b"fLaC", b"OggS")):
                raise not_audio(self.name) from None
            message = f"{self.name}: has a damaged header, or was not finished. Copy or export it again."
            raise InputError(message) from None
        with container:
            if not container.streams.audio:
                raise InputError(f"{self.name}: has no audio track. Check that it has sound, and that it is whole.")
            yield container
        os.lseek(self.descriptor, offset, os.SEEK_SET)  # For whoever was reading it before.

    @cached_property
    def _seconds_per_lost_byte(self) -> float:
        """Without timestamps, lost bytes last as long as the header lacks, or else as the others do."""
        seconds = 0.0
        lost = 0
        with self._container() as container:
            for frame, _, lost_before in _frames(container):
                seconds += frame.seconds
                lost += lost_before
            declared = (_declared_seconds(container) - seconds) / lost
        if lost > self.size / 2:
            raise not_audio(self.name)
        usual = seconds / (self.size - lost)
        return declared if usual / 4 < declared < 4 * usual else usual

    def _has_last_page(self) -> bool:
        count = min(self.size, _LONGEST_OGG_PAGE)
        ending = os.pread(self.descriptor, count, self.start + self.size - count)
        return bool(re.search(rb"OggS\x00[\x04-\x07]", ending))


def _frames(container: InputContainer) -> Iterator[tuple[Block, float, int]]:
    """Each frame that can be decoded, with its time on a player's clock, or else 0 and the bytes lost before it."""
    track = container.streams.audio[0]
    if track.codec_context is None:
        return
    has_timestamps = container.format.name not in _WITHOUT_TIMESTAMPS
    origin = (container.start_time or 0) / av.time_base
    header = track.codec_context.extradata or b""
    recorded_rate = int.from_bytes(header[12:16], "little") if header.startswith(b"OpusHead") else None
    end = _LONGEST_MP3_FRAME if track.start_time else None  # Audio should follow an MP3's header at once.
    with suppress(av.FFmpegError):  # The container is damaged from here on.
        for packet in container.demux(track):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                continue
            for frame in frames:
                values = frame.to_ndarray()
                values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
                block = Block(as_floats(values), frame.rate, recorded_rate)
                if has_timestamps or packet.pos is None:
                    yield block, 0.0 if frame.time is None else frame.time - origin, 0
                    continue
                zeros = packet.size - len(bytes(packet).lstrip(b"\0"))  # The decoder passes over them in silence.
                yield block, 0.0, 0 if end is None else max(packet.pos + zeros - end, 0)
                end = packet.pos + packet.size


def _declared_seconds(container: InputContainer) -> float:
    """How long the header says that the audio is, or 0. An MP3 has such a header if it tells of its encoder's delay."""
    track = container.streams.audio[0]
    if container.format.name in _WITHOUT_TIMESTAMPS and not track.start_time:
        return 0.0
    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0


def _silence(seconds: float, like: Block) -> Iterator[Block]:
    channels = like.samples.shape[1]
    for part in blocks(round(seconds * like.rate), decoding.BLOCK_VALUES // channels):
        yield like._replace(samples=np.zeros((part.stop - part.start, channels), np.float32))
