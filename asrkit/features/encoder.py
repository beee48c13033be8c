"""A frozen neural encoder as the front end: an ONNX file whose frames are interpolated to 10 ms.

The file is untrusted. A known encoder's geometry is in `ENCODERS`, and another's follows from its outputs' lengths.
"""

import hashlib
import math
import os
import re
import threading
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from asrkit.features.extractor import Extractor
from asrkit.features.frames import interpolate, samples_per_frame
from asrkit.features.thinning import Grid
from asrkit.runtime.arrays import Array, FloatArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.progress import log
from asrkit.runtime.resources import package_file
from asrkit.runtime.staging import Writer

TINY_EN = "tiny-en"
STORED_AS = "encoder.onnx"
_LARGEST_FILE = 2 << 30
_MOST_DIMENSIONS = 4096
_HOP_SECONDS = (0.002, 0.2)
_WINDOW_SECONDS = 16  # Attention costs the square of this.
_CONTEXT_SECONDS = 2
_SHORTEST_SECONDS = 0.5
# A tensor kept in another file names it under the key "location". The byte before is the end of the key's length.
# A pattern that starts with plain letters is found ten times as fast, so that byte is checked afterwards.
_EXTERNAL_DATA = re.compile(rb"location(?<=[\x00\x08]location)")
_WAVEFORM_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LENGTH_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}
_ADVICE = "Give an ONNX file that maps a waveform of any length to frames, or tiny-en."
_loading = threading.Lock()


class Geometry(NamedTuple):
    """Output number `output` has its frames along `axis`. Frame t is centred on sample hop * t + offset."""

    output: int
    axis: int
    dimensions: int
    hop: int
    offset: float


class KnownEncoder(NamedTuple):
    """The `file` in an installed `package`, and what is known of it. `release` is the one that has the file."""

    package: str
    release: str
    file: str
    rate: int
    geometry: Geometry


ENCODERS = {
    # Moonshine tiny's encoder (Jeffries et al., 2024)
    TINY_EN: KnownEncoder(
        "moonshine_voice",
        "moonshine-voice 0.0.62",
        "assets/tiny-en/encoder_model.ort",
        rate=16000,
        geometry=Geometry(output=0, axis=1, dimensions=288, hop=384, offset=447.0),
    ),
}


@dataclass
class Encoder(Extractor):
    """`weights` is the whole file, which every model carries. `source` is what messages call it."""

    name: ClassVar[str] = "encoder"
    usual_cmvn: ClassVar[str] = "none"  # It gains little, and without it one short file does as well as a whole set.
    rate: int
    dimensions: int
    geometry: Geometry
    weights: bytes = field(repr=False)
    source: str

    @classmethod
    def create(cls, rate: int, file: Path | None) -> Self:
        """Read an ONNX file. Unless it is a known encoder's, it takes audio at `rate`."""
        _runtime()
        path = file or find_encoder(Path(TINY_EN))
        if not path.is_file():
            raise _unusable(str(path), "is not a file")
        if path.stat().st_size > _LARGEST_FILE:
            raise _unusable(str(path), "is larger than an ONNX file can be")
        weights = path.read_bytes()
        for name, known in ENCODERS.items():
            if path.match(known.file):
                if rate != known.rate:
                    log.info("%s takes audio at %d Hz, so the rate %d is not used", name, known.rate, rate)
                return cls(known.rate, known.geometry.dimensions, known.geometry, weights, str(path))
        geometry = _geometry_of(weights, str(path), rate)
        return cls(rate, geometry.dimensions, geometry, weights, str(path))

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        """Long audio goes through in windows, each with some context on both sides that is then dropped."""
        step = samples_per_frame(self.rate)
        features = np.empty((len(samples) // step, self.dimensions), np.float32)
        if not len(features):
            return features
        encoded = self._encode_in_windows(samples)
        positions = (np.arange(len(features)) - self.grid.phase) / self.grid.step
        positions = positions.clip(0, len(encoded) - 1)
        for part in blocks(len(features), 4096):
            features[part] = interpolate(encoded, positions[part])
        return features

    def _encode_in_windows(self, samples: FloatArray) -> FloatArray:
        """The encoder's own frames. Windows are equal, and start on a hop so that their frames line up."""
        hop = self.geometry.hop
        hops = math.ceil(len(samples) / hop)
        windows = math.ceil(len(samples) / (_WINDOW_SECONDS * self.rate))
        context = _CONTEXT_SECONDS * self.rate // hop
        pieces = []
        for part in blocks(hops, math.ceil(hops / windows)):
            first = max(part.start - context, 0)
            frames = self._encode(samples[first * hop : (part.stop + context) * hop])
            pieces.append(frames[part.start - first : part.stop - first])
        return np.vstack(pieces)

    def _encode(self, samples: FloatArray) -> FloatArray:
        shortfall = max(round(_SHORTEST_SECONDS * self.rate) - len(samples), 0)
        outputs = _run(self.weights, self.source, np.pad(samples, (0, shortfall)))
        in_time_order = np.moveaxis(outputs[self.geometry.output], self.geometry.axis, 0)
        frames = in_time_order.reshape(len(in_time_order), self.dimensions).astype(np.float32)
        if not len(frames) or not np.isfinite(frames).all():
            raise _unusable(self.source, "gives no frames for this audio, or values that are not numbers")
        return frames

    @property
    def grid(self) -> Grid:
        step = samples_per_frame(self.rate)
        return Grid(phase=self.geometry.offset / step - 0.5, step=self.geometry.hop / step)

    @cached_property
    def settings(self) -> dict[str, Any]:
        return {"encoder": hashlib.sha256(self.weights).hexdigest()[:16], **self.geometry._asdict()}

    def require_audio(self, owner: object) -> None:
        _runtime()

    def save(self, writer: Writer) -> None:
        (writer.path / STORED_AS).write_bytes(self.weights)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        geometry = Geometry(*(stored["settings"][name] for name in Geometry._fields))
        file = folder.path / STORED_AS
        return cls(stored["rate"], stored["dimensions"], geometry, file.read_bytes(), str(file))


def find_encoder(name: Path) -> Path:
    """The file that `name` stands for: itself, or that of a known encoder."""
    if name.is_file():
        return name
    if str(name) not in ENCODERS:
        raise _unusable(str(name), "no such file")
    return known_file(str(name), "encoder")


def known_file(name: str, extra: str) -> Path:
    """If the encoder's package is missing, the error says to install `extra`."""
    known = ENCODERS[name]
    return package_file(known.package, known.file, f"{name} from {known.release}", extra)


def _geometry_of(weights: bytes, source: str, rate: int) -> Geometry:
    """The hop and the window follow from the lengths of audio at which one frame more appears.

    The offset is the middle of that window, unless the file's metadata declares a "frame_offset".
    """
    audio = np.zeros(4 * rate, np.float32)
    output, axis, dimensions = _layout(_run(weights, source, audio[:rate]), _run(weights, source, audio), source)

    def count(length: int) -> int:
        return _run(weights, source, audio[:length])[output].shape[axis]

    shortest, longest = (round(seconds * rate) for seconds in _HOP_SECONDS)
    frames = count(rate)
    lengths = range(rate, rate + 2 * longest + 1)
    first, second = (rate + bisect_left(lengths, frames + more, key=count) for more in (1, 2))
    hop = second - first
    if not shortest <= hop <= longest or count(len(audio)) != frames + 1 + (len(audio) - first) // hop:
        raise _unusable(source, "does not give frames at a steady rate, between 5 and 500 a second")
    window = first - frames * hop
    declared = _session(weights, source).get_modelmeta().custom_metadata_map.get("frame_offset")
    if declared is not None and not re.fullmatch(r"-?\d{1,6}(\.\d+)?", declared):
        raise _unusable(source, "has a frame_offset that is not a number of samples")
    return Geometry(output, axis, dimensions, hop, float(declared or (window - 1) / 2))


def _layout(short: list[Array], long: list[Array], source: str) -> tuple[int, int, int]:
    """The number, time axis and dimensions of the first output of floats that has one axis growing with the audio."""
    for index, (before, after) in enumerate(zip(short, long)):
        if not isinstance(after, np.ndarray) or after.dtype.kind != "f" or np.ndim(before) != after.ndim:
            continue
        changed = np.flatnonzero(np.subtract(after.shape, before.shape)).tolist()
        if len(changed) != 1 or after.size <= before.size:
            continue
        dimensions = after.size // after.shape[changed[0]]
        if dimensions > _MOST_DIMENSIONS:
            raise _unusable(source, f"gives {dimensions} numbers for a frame, and the limit is {_MOST_DIMENSIONS}")
        return index, changed[0], dimensions
    raise _unusable(source, "has no output that grows with the audio")


def _runtime() -> Any:
    # Its telemetry starts, and writes into the home folder, as it is imported. The function that stops it is too late.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    return import_extra("onnxruntime", "encoder")


def _unusable(source: str, reason: str) -> InputError:
    return InputError(f"{source}: {reason}. {_ADVICE}")


def _run(weights: bytes, source: str, samples: FloatArray) -> list[Array]:
    """Every output of the network for samples [N]. `source` is what messages call it."""
    with _loading:
        session = _session(weights, source)
    feeds = _feeds(session.get_inputs(), samples, source)
    try:
        return session.run(None, feeds)
    except Exception as error:  # onnxruntime's exceptions have no base class of their own.
        raise _unusable(source, f"fails on {len(samples)} samples ({_gist(error)})") from None


@lru_cache(maxsize=2)
def _session(weights: bytes, source: str) -> Any:
    runtime = _runtime()
    if _EXTERNAL_DATA.search(weights):
        raise InputError(f"{source}: keeps its weights in other files, which are never read. Export it as one file.")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1  # So that the sums, and the features, do not depend on the machine's cores.
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # It would keep a plan for every length of audio.
    if weights[4:8] == b"ORTM":
        options.add_session_config_entry("session.load_model_format", "ORT")
    try:
        return runtime.InferenceSession(weights, options, providers=["CPUExecutionProvider"], enable_fallback=False)
    except Exception as error:
        raise _unusable(source, f"is not a model that onnxruntime can load ({_gist(error)})") from None


def _feeds(inputs: list[Any], samples: FloatArray, source: str) -> dict[str, Array]:
    """The first input of floats takes the waveform. Any other must be its mask, or its length."""
    waveform = next((declared for declared in inputs if declared.type in _WAVEFORM_TYPES), None)
    if waveform is None:
        raise _unusable(source, "has no input of floats for the waveform")
    types: dict[str, Any] = _WAVEFORM_TYPES | _LENGTH_TYPES
    feeds = {}
    for declared in inputs:
        rank = len(declared.shape)
        name = declared.name.lower()
        if declared is waveform:
            values = samples.reshape(_row_shape(rank, len(samples)))
        elif declared.type in types and "mask" in name:
            values = np.full(_row_shape(rank, len(samples)), "padding" not in name)
        elif declared.type in _LENGTH_TYPES and "len" in name:
            values = np.full((1,) * rank, len(samples))
        else:
            raise _unusable(source, f'needs an input "{declared.name}" that is not a waveform, its mask or its length')
        feeds[declared.name] = np.ascontiguousarray(values, types[declared.type])
    return feeds


def _row_shape(rank: int, length: int) -> tuple[int, ...]:
    """[N], [1, N] or [1, 1, N]. An input of unknown rank is taken for a batch."""
    leading = rank - 1 if rank else 1
    return (*[1] * leading, length)


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[-160:].rstrip(".")
