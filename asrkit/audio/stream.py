"""Audio that is still arriving: on standard input, or in the chunks that a program hands over."""

import re
import struct
from collections.abc import Generator, Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from asrkit.audio.decoding import METADATA, UNKNOWN_LENGTH, Block, kind_of
from asrkit.audio.reading import Converter, block_of, decode_file
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

Chunk = Array | bytes | bytearray | memoryview

_NAME = "standard input"
_WAV = re.compile(rb"RIFF.{4}WAVE", re.DOTALL)
_SIGNATURE_BYTES = 16
_TAG_BYTES = 128
_LONGEST_HEADER = 1 << 16
_BLOCKS_PER_SECOND = 20
_EXTENSIBLE = 0xFFFE  # The codec is then given later in the header.
_DTYPES = {(1, 8): "u1", (1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4"}  # By WAV's codec and bits


class ChunkReader:
    """Turns chunks at `rate` into mono samples at the `wanted` rate."""

    def __init__(self, rate: int, wanted: int) -> None:
        self._rate = rate
        self._converter = Converter(wanted, None, "the stream")
        self._odd_byte = b""
        self.read(b"")  # Checks the rate.

    def read(self, chunk: Chunk) -> FloatArray:
        """Any buffer of bytes holds mono 16-bit little-endian samples, and may end in the middle of one."""
        if _is_bytes(chunk):
            content = self._odd_byte + bytes(chunk)
            whole = len(content) // 2
            self._odd_byte = content[2 * whole :]
            chunk = np.frombuffer(content, "<i2", whole)
        return self._converter.convert(block_of(chunk, self._rate))

    def rest(self) -> FloatArray:
        """What the resampler has held back, once the stream has ended."""
        return self._converter.flush()


def _is_bytes(chunk: Chunk) -> bool:
    """Audio libraries have buffer types of their own."""
    if isinstance(chunk, np.ndarray):
        return False
    try:
        return memoryview(chunk).itemsize == 1
    except TypeError:
        return False


def read_stream(stream: BinaryIO, options: AudioOptions) -> tuple[Iterator[FloatArray], int]:
    """Mono chunks, and their rate. Plain WAV and headerless audio come as they arrive, and others once they end."""
    converter = Converter(None, options.channel, _NAME)
    chunks = converter.convert_all(_decode(_Lookahead(stream), options))
    first = next(chunks)
    return (chunk for chunk in chain([first], chunks) if len(chunk)), converter.rate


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


def _decode(source: _Lookahead, options: AudioOptions) -> Iterator[Block]:
    """At least one block, from each of the files that follow one another."""
    if not source.peek(1) and options.raw_rate is None:
        raise InputError(f"{_NAME}: is empty. Check the program that should write to it.")
    if options.raw_rate is not None and kind_of(source.peek(_SIGNATURE_BYTES)) is None:
        yield from _samples(source, options.raw_rate, 1, ">i2" if options.raw_byte_order == "big" else "<i2")
    while wav := _take_wav_header(source):
        yield from _wav_samples(source, *wav)
    if source.peek(1):
        yield from decode_file(source.stream, _NAME, options, source.pending)


def _take_wav_header(source: _Lookahead) -> tuple[int, int, str, int] | None:
    """The rate, channels, type of sample and claimed length of plain WAV. From anything else nothing is taken."""
    if not _WAV.match(source.peek(_SIGNATURE_BYTES)):
        return None
    dtype = None
    offset = 12
    while offset < _LONGEST_HEADER and len(header := source.peek(offset + 8)) == offset + 8:
        name, length = struct.unpack_from("<4sI", header, offset)
        offset += 8
        if name == b"fmt ":
            fields = source.peek(offset + min(length, 26))[offset:].ljust(26, b"\0")
            codec, channels, rate, bits, later_codec = struct.unpack("<HHI6xH8xH", fields)
            dtype = _DTYPES.get((later_codec if codec == _EXTENSIBLE else codec, bits))
        if name == b"data" and dtype and 0 < channels <= 64:
            source.take(offset)
            return rate, channels, dtype, length
        offset += length + length % 2
    return None


def _wav_samples(source: _Lookahead, rate: int, channels: int, dtype: str, claimed: int) -> Iterator[Block]:
    """The claimed samples, and then any more that come before metadata or the next file."""
    if claimed < UNKNOWN_LENGTH:
        found = yield from _samples(source, rate, channels, dtype, claimed)
        if claimed - found >= np.dtype(dtype).itemsize * channels:
            log.warning("%s is truncated: it has %d of %d bytes. Using what is there.", _NAME, found, claimed)
        if claimed % 2 and source.peek(1) == b"\0":  # Chunks are padded to an even length.
            source.take(1)
    if not METADATA.match(source.peek(_TAG_BYTES + 4)):
        yield from _samples(source, rate, channels, dtype)
    while (ahead := source.peek(_SIGNATURE_BYTES)) and not kind_of(ahead):  # Pass over the metadata.
        next_file = _WAV.search(source.peek(_LONGEST_HEADER + _SIGNATURE_BYTES))
        source.take(next_file.start() if next_file else _LONGEST_HEADER)


def _samples(
    source: _Lookahead, rate: int, channels: int, dtype: str, most_bytes: float = np.inf
) -> Generator[Block, None, int]:
    """Blocks up to `most_bytes`, another WAV file or the end. Returns the bytes in them."""
    yield Block(np.zeros((0, channels), np.float32), rate)
    frame_bytes = np.dtype(dtype).itemsize * channels
    taken = 0
    while True:
        wanted = int(min(frame_bytes * (rate // _BLOCKS_PER_SECOND), most_bytes - taken))
        next_file = _WAV.search(source.peek(wanted + _SIGNATURE_BYTES))
        content = source.take(min(wanted, next_file.start()) if next_file else wanted)
        if not content:
            return taken
        taken += len(content)
        values = np.frombuffer(content, dtype, len(content) // frame_bytes * channels)
        yield block_of(values.reshape(-1, channels), rate)
