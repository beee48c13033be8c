"""Audio that is still arriving, as on standard input."""

import re
import struct
from collections.abc import Generator, Iterator
from itertools import chain
from typing import BinaryIO, NamedTuple

import numpy as np

from asrkit.formats.audio.mixing import Block, check_rate, mono_at_rate
from asrkit.formats.audio.parts import ID3V1_BYTES
from asrkit.formats.audio.pcm import CHUNK_NAME, METADATA_NAME, UNKNOWN_LENGTH
from asrkit.formats.audio.reading import decode_copy
from asrkit.formats.audio.signatures import ANY_SIGNATURE, LONGEST_SIGNATURE, kind_of
from asrkit.formats.options import AudioOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.progress import log

_NAME = "standard input"
_LONGEST_HEADER = 1 << 16
_END_OF_SAMPLES = re.compile(ANY_SIGNATURE.pattern + rb"|LIST.{4}(?:INFO|adtl)|(?i:id3) .{4}ID3", re.DOTALL)
_BLOCKS_PER_SECOND = 20
_INTEGER_CODECS = (1, 0xFFFE)  # PCM, and the extensible header, which at 16 bits is PCM too.


def read_stream(stream: BinaryIO, options: AudioOptions) -> tuple[Iterator[FloatArray], int]:
    """Mono chunks, and their rate. 16-bit WAV and headerless audio come as they arrive, and others once they end."""
    blocks = _decode(_Lookahead(stream), options)
    first = next(blocks)
    check_rate(first.rate, _NAME)
    chunks = mono_at_rate(chain([first], blocks), first.rate, options.channel, _NAME)
    return (chunk for chunk in chunks if len(chunk)), first.rate


class _Layout(NamedTuple):
    rate: int
    channels: int = 1
    dtype: str = "<i2"


class _Lookahead:
    """A stream whose next bytes can be looked at before they are taken."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.pending = b""

    def peek(self, count: int) -> bytes:
        """Fewer than `count` bytes only at the end."""
        while len(self.pending) < count and (piece := self.stream.read(count - len(self.pending))):
            self.pending += piece
        return self.pending[:count]

    def take(self, count: int) -> bytes:
        taken = self.peek(count)
        self.pending = self.pending[count:]
        return taken

    def kind(self) -> str | None:
        return kind_of(self.peek(LONGEST_SIGNATURE))


def _decode(source: _Lookahead, options: AudioOptions) -> Iterator[Block]:
    """At least one block, from each of the files that follow one another."""
    if options.raw_rate is not None and source.kind() is None:
        dtype = ">i2" if options.raw_byte_order == "big" else "<i2"
        yield from _samples(source, _Layout(options.raw_rate, 1, dtype), None)
        if not source.peek(1):
            return
    while wav := _take_wav_header(source):
        yield from _wav_samples(source, *wav)
        if not source.peek(1):
            return
    yield from decode_copy(source.stream, _NAME, options, source.pending)


def _take_wav_header(source: _Lookahead) -> tuple[_Layout, int] | None:
    """The layout and claimed length of 16-bit WAV. From anything else nothing is taken."""
    if source.kind() != "WAV":
        return None
    layout = None
    offset = 12
    while offset < _LONGEST_HEADER and len(header := source.peek(offset + 8)) == offset + 8:
        name, length = struct.unpack_from("<4sI", header, offset)
        offset += 8
        if name == b"data":
            if layout is None:
                return None
            source.take(offset)
            return layout, length
        if name == b"fmt ":
            layout = _wav_layout(source.peek(offset + 16)[offset:])
        offset += length + length % 2
    return None


def _wav_layout(fields: bytes) -> _Layout | None:
    codec, channels, rate, _, _, bits = struct.unpack("<HHIIHH", fields.ljust(16, b"\0"))
    if codec in _INTEGER_CODECS and bits == 16 and 0 < channels <= 64:
        return _Layout(rate, channels)
    return None


def _wav_samples(source: _Lookahead, layout: _Layout, claimed: int) -> Iterator[Block]:
    """The claimed samples, and then any more that come before the metadata or the next file."""
    if claimed < UNKNOWN_LENGTH:
        found = yield from _samples(source, layout, claimed)
        if claimed - found >= 2 * layout.channels:
            log.warning("%s is truncated: it has %d of %d bytes. Using what is there.", _NAME, found, claimed)
    if not _is_at_metadata(source):
        yield from _samples(source, layout, None)
    while source.peek(1) and source.kind() is None:
        ahead = source.peek(_LONGEST_HEADER + LONGEST_SIGNATURE)
        header = ANY_SIGNATURE.search(ahead)
        source.take(header.start() if header else _LONGEST_HEADER)


def _is_at_metadata(source: _Lookahead) -> bool:
    """Loud samples can spell a name, so one that is not well known must also have a small length."""
    head = source.peek(8)
    if head.startswith(b"TAG"):
        return len(source.peek(ID3V1_BYTES + 1)) == ID3V1_BYTES
    is_small = int.from_bytes(head[4:], "little") < _LONGEST_HEADER
    return bool(METADATA_NAME.match(head) or (CHUNK_NAME.match(head) and is_small))


def _samples(source: _Lookahead, layout: _Layout, most_bytes: int | None) -> Generator[Block, None, int]:
    """Blocks up to `most_bytes`, metadata, another file or the end. Returns the bytes in them."""
    check_rate(layout.rate, _NAME)
    yield Block(np.zeros((0, layout.channels), np.float32), layout.rate)
    frame_bytes = 2 * layout.channels
    block_bytes = frame_bytes * (layout.rate // _BLOCKS_PER_SECOND)
    taken = 0
    while True:
        wanted = block_bytes if most_bytes is None else min(block_bytes, most_bytes - taken)
        ahead = source.peek(wanted + LONGEST_SIGNATURE)
        end = _END_OF_SAMPLES.search(ahead)
        content = source.take(min(wanted, end.start()) if end else wanted)
        if not content:
            return taken
        taken += len(content)
        frames = len(content) // frame_bytes
        values = np.frombuffer(content, layout.dtype, frames * layout.channels)
        yield Block(values.reshape(frames, layout.channels) / np.float32(32768), layout.rate)
