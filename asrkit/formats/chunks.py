"""Chunks of live audio, as programs hand them over."""

import numpy as np
import soxr

from asrkit.formats.audio import as_samples
from asrkit.formats.audio.mixing import check_rate
from asrkit.runtime.arrays import Array, FloatArray

Chunk = Array | bytes | bytearray | memoryview


class ChunkReader:
    """Turns chunks at `rate` into mono samples at the `wanted` rate."""

    def __init__(self, rate: int, wanted: int) -> None:
        check_rate(rate, "the stream")
        self._rate = rate
        self._resampler = soxr.ResampleStream(rate, wanted, 1) if rate != wanted else None
        self._odd_byte = b""

    def read(self, chunk: Chunk) -> FloatArray:
        """Any buffer of bytes holds mono 16-bit little-endian samples, and may end in the middle of one."""
        if _is_bytes(chunk):
            content = self._odd_byte + bytes(chunk)
            whole = len(content) // 2
            self._odd_byte = content[2 * whole :]
            chunk = np.frombuffer(content, "<i2", whole)
        samples = as_samples(chunk, self._rate)
        return self._resampler.resample_chunk(samples) if self._resampler else samples

    def rest(self) -> FloatArray:
        """What the resampler has held back, once the stream has ended."""
        nothing = np.zeros(0, np.float32)
        return self._resampler.resample_chunk(nothing, last=True) if self._resampler else nothing


def _is_bytes(chunk: Chunk) -> bool:
    """Audio libraries have buffer types of their own."""
    if isinstance(chunk, np.ndarray):
        return False
    try:
        return memoryview(chunk).itemsize == 1
    except TypeError:
        return False
