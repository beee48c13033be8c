"""A frozen neural encoder as the front end: an untrusted ONNX network, whose frames are interpolated to 10 ms."""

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
from asrkit.features.frames import Rows, never_blank, samples_per_frame
from asrkit.features.hub import BEST, prepare
from asrkit.runtime.arrays import Array, FloatArray, blocks
from asrkit.runtime.artifacts import MANIFEST, Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer

# onnxruntime's telemetry starts, and writes into the home folder, as it is imported. The function that stops it is too
# late.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

_LARGEST_FILE = 2 << 30
# A tensor kept in another file names it under the key "location". The byte before is the end of the key's length.
# A pattern that starts with plain letters is found ten times as fast, so that byte is checked afterwards.
_EXTERNAL_DATA = re.compile(rb"location(?<=[\x00\x08]location)")
_WAVEFORM_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LENGTH_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}

_loading = threading.Lock()

STORED_AS = "encoder.onnx"
_MOST_DIMENSIONS = 4096
_HOP_SECONDS = (0.002, 0.2)
_WINDOW_SECONDS = 16  # Attention costs the square of this.
_CONTEXT_SECONDS = 2
_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True)
class Network:
    """The `content` of `file`. Networks with equal content share a session."""

    content: bytes = field(repr=False)
    file: Path = field(compare=False)

    @classmethod
    def read(cls, file: Path) -> "Network":
        if file.stat().st_size > _LARGEST_FILE:
            raise cls(b"", file).unusable("is larger than an ONNX file can be")
        return cls(file.read_bytes(), file)

    def run(self, samples: FloatArray) -> list[Array]:
        """Every output for samples [N]."""
        session = self._session()
        feeds = self._feeds(session.get_inputs(), samples)
        try:
            return session.run(None, feeds)
        except Exception as error:  # onnxruntime's exceptions have no base class of their own.
            raise self.unusable(f"fails on {len(samples)} samples ({_gist(error)})") from None

    def declared(self, name: str) -> float | None:
        """A number in the file's metadata."""
        text = self._session().get_modelmeta().custom_metadata_map.get(name)
        if text is not None and not re.fullmatch(r"-?\d{1,5}(\.\d+)?", text):
            raise self.unusable(f"has a {name} that is not a number of samples")
        return None if text is None else float(text)

    def unusable(self, reason: str) -> InputError:
        advice = "Give an ONNX file that maps a waveform of any length to frames, or a name such as whisper-small."
        return InputError(f"{self.file}: {reason}. {advice}")

    def _session(self) -> Any:
        with _loading:
            return _load(self)

    def _feeds(self, inputs: list[Any], samples: FloatArray) -> dict[str, Array]:
        """The first input of floats takes the waveform. Any other must be its mask, or its length."""
        waveform = next((declared for declared in inputs if declared.type in _WAVEFORM_TYPES), None)
        if waveform is None:
            raise self.unusable("has no input of floats for the waveform")
        types: dict[str, Any] = _WAVEFORM_TYPES | _LENGTH_TYPES
        feeds = {}
        for declared in inputs:
            rank = len(declared.shape)
            row = (*[1] * (rank - 1 if rank else 1), len(samples))  # An input of unknown rank is taken for a batch.
            name = declared.name.lower()
            if declared is waveform:
                values = samples.reshape(row)
            elif declared.type in types and "mask" in name:
                values = np.full(row, "padding" not in name)
            elif declared.type in _LENGTH_TYPES and "len" in name:
                values = np.full((1,) * rank, len(samples))
            else:
                raise self.unusable(f'needs an input "{declared.name}" that is not a waveform, its mask or its length')
            feeds[declared.name] = np.ascontiguousarray(values, types[declared.type])
        return feeds


@lru_cache(maxsize=2)
def _load(network: Network) -> Any:
    import onnxruntime

    if _EXTERNAL_DATA.search(network.content):
        raise InputError(
            f"{network.file}: keeps its weights in other files, which are never read. Export it as one file."
        )
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # So that the sums, and the features, do not depend on the machine's cores.
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # It would keep a plan for every length of audio.
    if network.content[4:8] == b"ORTM":
        options.add_session_config_entry("session.load_model_format", "ORT")
    try:
        return onnxruntime.InferenceSession(network.content, options, ["CPUExecutionProvider"], enable_fallback=False)
    except Exception as error:
        raise network.unusable(f"is not a model that onnxruntime can load ({_gist(error)})") from None


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[-160:].rstrip(".")


class Geometry(NamedTuple):
    """Output number `output` has its frames along `axis`. Frame t is centred on sample hop * t + offset."""

    output: int
    axis: int
    dimensions: int
    hop: int
    offset: float


@dataclass
class Encoder(Extractor):
    """Every model carries the whole file of its `network`."""

    name: ClassVar[str] = "encoder"
    usual_cmvn: ClassVar[str] = "none"  # It gains little, and without it one short file does as well as a whole set.
    rate: int
    dimensions: int
    geometry: Geometry
    network: Network

    @classmethod
    def create(cls, rate: int, file: Path | None) -> Self:
        """Read an ONNX file. It takes audio at `rate`, unless its metadata declares a "sample_rate"."""
        network = Network.read(file or prepare(BEST))
        own_rate = round(network.declared("sample_rate") or rate)
        if own_rate != rate:
            log.info("the encoder takes audio at %d Hz, so the rate %d is not used", own_rate, rate)
        geometry = _geometry_of(network, own_rate)
        return cls(own_rate, geometry.dimensions, geometry, network)

    def extract(self, samples: FloatArray, seed: int = 0) -> Rows:
        """Long audio goes through in equal windows, each with some context on both sides that is then dropped."""
        step = samples_per_frame(self.rate)
        hop = self.geometry.hop
        hops = math.ceil(len(samples) / hop)
        own = np.zeros((1 + hops, self.dimensions), np.float32)
        if len(samples) < step:
            return Rows(own, np.zeros(0))
        windows = math.ceil(len(samples) / (_WINDOW_SECONDS * self.rate))
        context = _CONTEXT_SECONDS * self.rate // hop
        count = 0
        for part in blocks(hops, math.ceil(hops / windows)):  # Each starts on a hop, so that their frames line up.
            first = max(part.start - context, 0)
            frames = self._encode(samples[first * hop : (part.stop + context) * hop])
            frames = never_blank(frames[part.start - first : part.stop - first])
            own[1 + count :][: len(frames)] = frames
            count += len(frames)
        centres = (np.arange(len(samples) // step) + 0.5) * step
        return Rows(own, 1 + ((centres - self.geometry.offset) / hop).clip(0, count - 1))

    def _encode(self, samples: FloatArray) -> FloatArray:
        shortfall = max(round(_SHORTEST_SECONDS * self.rate) - len(samples), 0)
        outputs = self.network.run(np.pad(samples, (0, shortfall)))
        in_time_order = np.moveaxis(outputs[self.geometry.output], self.geometry.axis, 0)
        frames = in_time_order.reshape(len(in_time_order), self.dimensions).astype(np.float32)
        if not len(frames) or not np.isfinite(frames).all():
            raise self.network.unusable("gives no frames for this audio, or values that are not numbers")
        return frames

    @property
    def stride(self) -> float:
        return self.geometry.hop / samples_per_frame(self.rate)

    @cached_property
    def settings(self) -> dict[str, Any]:
        return {"encoder": hashlib.sha256(self.network.content).hexdigest()[:16], **self.geometry._asdict()}

    def save(self, writer: Writer) -> None:
        file = self.network.file
        if (file.parent / MANIFEST).is_file():  # An artifact's file never changes.
            writer.share(STORED_AS, file)
        else:
            (writer.path / STORED_AS).write_bytes(self.network.content)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        geometry = Geometry(*(stored["settings"][name] for name in Geometry._fields))
        return cls(stored["rate"], stored["dimensions"], geometry, Network.read(folder.path / STORED_AS))


def _geometry_of(network: Network, rate: int) -> Geometry:
    """The file's metadata may declare the "frame_hop" and "frame_offset". Otherwise they follow from its lengths."""
    audio = np.zeros(2 * rate, np.float32)
    output, axis, dimensions = _layout(network.run(audio[:rate]), network.run(audio), network)
    hop = network.declared("frame_hop")
    offset = network.declared("frame_offset")
    if hop and offset is not None:
        return Geometry(output, axis, dimensions, round(hop), offset)

    def count(length: int) -> int:
        return network.run(audio[:length])[output].shape[axis]

    shortest, longest = (round(seconds * rate) for seconds in _HOP_SECONDS)
    frames = count(rate)
    lengths = range(rate, rate + 2 * longest + 1)
    first, second = (rate + bisect_left(lengths, frames + more, key=count) for more in (1, 2))
    hop = second - first
    if not shortest <= hop <= longest or count(len(audio)) != frames + 1 + (len(audio) - first) // hop:
        raise network.unusable("does not give frames at a steady rate, between 5 and 500 a second")
    window = first - frames * hop
    return Geometry(output, axis, dimensions, hop, (window - 1) / 2 if offset is None else offset)


def _layout(short: list[Array], long: list[Array], network: Network) -> tuple[int, int, int]:
    """The number, time axis and dimensions of the first output of floats that has one axis growing with the audio."""
    for index, (before, after) in enumerate(zip(short, long)):
        if not isinstance(after, np.ndarray) or after.dtype.kind != "f" or np.ndim(before) != after.ndim:
            continue
        changed = np.flatnonzero(np.subtract(after.shape, before.shape)).tolist()
        if len(changed) != 1 or after.size <= before.size:
            continue
        dimensions = after.size // after.shape[changed[0]]
        if dimensions > _MOST_DIMENSIONS:
            raise network.unusable(f"gives {dimensions} numbers for a frame, and the limit is {_MOST_DIMENSIONS}")
        return index, changed[0], dimensions
    raise network.unusable("has no output that grows with the audio")
