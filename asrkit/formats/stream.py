"""Audio that is still arriving, as on standard input."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from asrkit.formats.audio import HEADERS, UNKNOWN_LENGTH, check_rate, read_audio, to_mono
from asrkit.formats.options import AudioOptions
from asrkit.runtime.arrays import FloatArray

_LONGEST_HEADER = 1 << 16


def read_stream(stream: BinaryIO, options: AudioOptions) -> tuple[Iterator[FloatArray], int]:
    """Chunks of 16-bit WAV or headerless audio as they arrive, and their rate. Other formats are read whole."""
    head, channels, rate, order = stream.read(12), 1, options.raw_rate, options.raw_byte_order or "little"
    if head[:4] == b"RIFF":
        rate, pending = None, b""
        while len(tag := stream.read(8)) == 8 and tag[:4] != b"data" and len(head) < _LONGEST_HEADER:
            body = stream.read(min((int.from_bytes(tag[4:], "little") + 1) & ~1, _LONGEST_HEADER))
            head += tag + body
            if tag[:4] == b"fmt " and len(body) >= 16 and body[14] == 16 and 0 < body[2] <= 64:
                channels, rate, order = body[2], int.from_bytes(body[4:8], "little"), "little"
        head += tag
        claimed = int.from_bytes(tag[4:], "little")
    else:
        rate, pending, claimed = None if head.startswith(HEADERS) else rate, head, 0
    if rate is None:
        samples, rate = read_audio(io.BytesIO(head + stream.read()), None, options)
        return iter([samples]), rate
    check_rate(rate, "standard input")

    def chunks(pending: bytes, left: float) -> Iterator[FloatArray]:
        while left > 0 and (piece := stream.read(int(min(left, channels * rate // 5)))):
            pending, left = pending + piece, left - len(piece)
            whole = len(pending) - len(pending) % (2 * channels)
            block = np.frombuffer(pending[:whole], "<i2" if order == "little" else ">i2").reshape(-1, channels)
            pending = pending[whole:]
            yield to_mono(block / np.float32(32768), options.channel, "standard input")

    return chunks(pending, claimed if 0 < claimed < UNKNOWN_LENGTH else np.inf), rate
