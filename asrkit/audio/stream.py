"""Audio that is still arriving: on standard input, or in the chunks that a program hands over."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import BinaryIO

import numpy as np

from asrkit.audio.reading import Converter, block_of
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError

Chunk = Array | bytes | bytearray | memoryview


class ChunkReader:
    """Turns chunks at `rate` into mono samples at the `wanted` rate: of one `channel`, or the mean of all.

    Any buffer of bytes holds little-endian samples of `width` bytes, as a WAV file does, and may end in mid-sample.
    """

    def __init__(self, rate: int, wanted: int, width: int = 2, channels: int = 1, channel: int | None = None) -> None:
        if width not in range(1, 5) or channels not in range(1, 65):
            raise InputError("the stream must have 1 to 4 bytes a sample, and 1 to 64 channels. Correct its format.")
        self._rate = rate
        self._width = width
        self._channels = channels
        self._converter = Converter(wanted, channel, "the stream")
        self._odd_bytes = b""
        self.read(b"")  # Checks the rate.

    def read(self, chunk: Chunk) -> FloatArray:
        if _is_bytes(chunk):
            content = self._odd_bytes + bytes(chunk)
            whole = len(content) - len(content) % (self._width * self._channels)
            self._odd_bytes = content[whole:]
            values = np.frombuffer(content, "u1", whole).reshape(-1, self._width)
            if self._width == 3:  # They become the upper bytes of 32 bits.
                values = np.pad(values, [(0, 0), (1, 0)])
            chunk = values.view("u1" if self._width == 1 else f"<i{values.shape[1]}").reshape(-1, self._channels)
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
