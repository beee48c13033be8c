"""HTK's feature files: a 12-byte big-endian header, then the frames."""

import struct
from pathlib import Path

import numpy as np

from asrkit.formats.datadir import locate
from asrkit.formats.text import read_lines
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError

_HEADER = struct.Struct(">iihH")
_PERIOD = 100_000  # 10 ms, in units of 100 ns
_USER, _COMPRESSED, _CHECKSUM = 9, 0o2000, 0o10000
_NOT_FEATURES = (0, 5, 10)  # Waveforms, integer reflection coefficients and VQ symbols


def listed_files(path: Path) -> list[Path]:
    """The files of a folder, those named by a script file, or the one file."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and not file.name.startswith("."))
    if path.suffix.lower() in (".scp", ".list", ".lst", ".txt"):
        return [Path(locate(line, path.parent)) for _, line in read_lines(path)]
    return [path]


def read_htk(path: Path) -> FloatArray:
    """Frames [T, D]. Compressed files (_C) are expanded, and a checksum (_K) is passed over."""
    content = path.read_bytes()
    frames, period, width, kind = _HEADER.unpack(content[: _HEADER.size].ljust(_HEADER.size, b"\0"))
    compressed, body = bool(kind & _COMPRESSED), content[_HEADER.size :]
    dimensions, remainder = divmod(width, 2 if compressed else 4)
    if (
        frames < 4 * compressed
        or remainder
        or not 0 < dimensions <= limits.FEATURE_DIMENSIONS
        or kind & 0o77 in _NOT_FEATURES
    ):
        raise InputError(f"{path}: does not have the header of big-endian HTK features. Write it again with HCopy.")
    if len(body) != frames * width + 2 * bool(kind & _CHECKSUM):
        raise InputError(
            f"{path}: has {len(body)} bytes for {frames} frames of {width}, so it is damaged. Copy it again."
        )
    if period != _PERIOD:
        raise InputError(
            f"{path}: has a frame every {period / 1e4:g} ms, and asrkit needs 10. Set TARGETRATE = 100000."
        )
    if not compressed:
        return np.frombuffer(body, ">f4", frames * dimensions).reshape(frames, dimensions).astype(np.float32)
    scale, shift = np.frombuffer(body, ">f4", 2 * dimensions).reshape(2, dimensions)
    shorts = np.frombuffer(body, ">i2", (frames - 4) * dimensions, 8 * dimensions).reshape(-1, dimensions)
    with np.errstate(all="ignore"):
        return ((shorts + shift) / scale).astype(np.float32)


def format_htk(frames: FloatArray) -> bytes:
    if frames.shape[1] >= limits.FEATURE_DIMENSIONS:
        raise InputError(
            f"the features have {frames.shape[1]} dimensions, more than HTK's header can state. Use Kaldi's format."
        )
    return _HEADER.pack(len(frames), _PERIOD, 4 * frames.shape[1], _USER) + frames.astype(">f4").tobytes()
