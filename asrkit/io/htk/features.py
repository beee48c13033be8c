"""HTK's feature files, with a 12-byte header before the frames, and the script files that list them."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asrkit.io.kaldi.datadir import is_file, locate
from asrkit.io.text import read_lines
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError

FEATURE_SUFFIXES = (".htk", ".mfc", ".mfcc", ".fbank", ".plp")
SCRIPT_SUFFIXES = (".scp", ".list", ".lst", ".txt")

_HEADER = "iihH"
_HEADER_BYTES = 12
_PERIOD = 100_000  # 10 ms, in units of 100 ns
_BASE_KIND = 0o77
_USER = 9
_NOT_FEATURES = (0, 5, 10)  # Waveforms, integer reflection coefficients and VQ symbols
_COMPRESSED = 0o2000
_CHECKSUM = 0o10000
_CHECKSUM_BYTES = 2
_SCALING_FRAMES = 4  # A compressed file counts its two vectors of floats as so many frames of shorts.
_RANGE = re.compile(r"\[([0-9]{1,9}),([0-9]{1,9})\]$")


def read_script(path: Path) -> Iterator[tuple[Path, FloatArray]]:
    """The name and the frames of each line: `file`, or in the extended form `name=file[first,last]`."""
    for number, line in read_lines(path):
        if is_file(file := locate(line, path.parent)):  # A real file's name may hold "=" and brackets too.
            yield Path(file), read_htk(Path(file))
            continue
        entry = line.strip("\"'")
        name, _, physical = _RANGE.sub("", entry).partition("=")
        if not name or not is_file(file := locate(physical or name, path.parent)):
            raise InputError(f'{path}:{number}: "{line[:200]}" is not a file. List one feature file on each line.')
        bounds = _RANGE.search(entry)
        yield Path(name), read_htk(Path(file), range(int(bounds[1]), int(bounds[2]) + 1) if bounds else None)


def read_htk(path: Path, frames: range | None = None) -> FloatArray:
    """All or some of the frames [T, D]. Compressed files (_C) are expanded, and a checksum (_K) is passed over."""
    rows = _map_rows(path)
    scaling = None
    if rows.dtype.kind == "i":
        scaling = np.frombuffer(rows[:_SCALING_FRAMES].tobytes(), f"{rows.dtype.byteorder}f4").reshape(2, -1)
        rows = rows[_SCALING_FRAMES:]
    if frames is not None:
        if not frames or frames.stop > len(rows):
            raise InputError(f"{path}: has {len(rows)} frames, so no [{frames.start},{frames.stop - 1}]. Correct that.")
        rows = rows[frames.start : frames.stop]
    with np.errstate(all="ignore"):  # A damaged scale may be 0. Whoever uses the values checks that they are finite.
        return np.array(rows if scaling is None else (rows + scaling[1]) / scaling[0], np.float32)


def _map_rows(path: Path) -> Array:
    """The floats or shorts after the header, if it is that of features 10 ms apart and agrees with the file's size."""
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    # Files are big-endian unless NATURALWRITEORDER was set, which only the frame period shows.
    byte_order = "<" if header[4:8] == _PERIOD.to_bytes(4, "little") else ">"
    count, period, frame_bytes, kind = struct.unpack(byte_order + _HEADER, header)
    dtype = np.dtype(byte_order + ("i2" if kind & _COMPRESSED else "f4"))
    fewest_frames = _SCALING_FRAMES if kind & _COMPRESSED else 0
    dimensions, remainder = divmod(frame_bytes, dtype.itemsize)
    is_matrix = count >= fewest_frames and not remainder and 0 < dimensions <= limits.FEATURE_DIMENSIONS
    if not is_matrix or kind & _BASE_KIND in _NOT_FEATURES:
        raise InputError(f"{path}: does not have the header of HTK features. Write it again with HCopy.")
    size = path.stat().st_size - _HEADER_BYTES
    if size != count * frame_bytes + (_CHECKSUM_BYTES if kind & _CHECKSUM else 0):
        raise InputError(f"{path}: is damaged: {size} bytes for {count} frames of {frame_bytes}. Copy it again.")
    if period != _PERIOD:
        raise InputError(f"{path}: has a frame every {period / 1e4:g} ms, and not every 10. Set TARGETRATE = 100000.")
    return np.memmap(path, dtype, "r", _HEADER_BYTES, (count, dimensions))


def format_htk(frames: FloatArray) -> bytes:
    """Frames [T, D] as a file of the kind USER."""
    count, dimensions = frames.shape
    if dimensions >= limits.FEATURE_DIMENSIONS:
        raise InputError(f"the features have {dimensions} dimensions, too many for HTK's header. Use Kaldi's format.")
    header = struct.pack(f">{_HEADER}", count, _PERIOD, 4 * dimensions, _USER)
    return header + frames.astype(">f4").tobytes()
