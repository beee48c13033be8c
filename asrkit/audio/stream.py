"""Audio that is still arriving: on standard input, or in the chunks that a program hands over."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import BinaryIO

import numpy as np

from asrkit.audio.reading import Converter, block_of
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import Array, FloatArray

Chunk = Array | bytes | bytearray | memoryview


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
    """Mono chunks, and their rate. Uncompressed audio comes as it arrives, and other kinds once they end."""
    converter = Converter(None, options.channel, "standard input")
    chunks = converter.read(stream, replace(options, raw_byte_order=options.raw_byte_order or "little"), is_live=True)
    first = next(chunks)
    return (chunk for chunk in chain([first], chunks) if len(chunk)), converter.rate
