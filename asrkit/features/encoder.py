"""A frozen neural encoder as the front end: an ONNX file whose frames are interpolated to 10 ms."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.features.extractor import Extractor
from asrkit.features.frames import samples_per_frame
from asrkit.features.geometry import Geometry, measure
from asrkit.features.onnx import require_runtime, run_network, unusable
from asrkit.features.thinning import Grid, interpolate
from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.progress import log
from asrkit.runtime.resources import package_file
from asrkit.runtime.staging import Writer

TINY_EN = "tiny-en"
_TINY_EN_RATE = 16000
_TINY_EN_FILE = "assets/tiny-en/encoder_model.ort"
STORED_AS = "encoder.onnx"
_LARGEST_FILE = 2 << 30
_WINDOW_SECONDS = 16  # Attention costs the square of this.
_CONTEXT_SECONDS = 2
_SHORTEST_SECONDS = 0.5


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
        """Read an ONNX file that takes audio at `rate`, and measure it."""
        require_runtime()
        path = file or find_encoder(Path(TINY_EN))
        if not path.is_file():
            raise unusable(str(path), "is not a file")
        if path.match(_TINY_EN_FILE) and rate != _TINY_EN_RATE:
            log.info("%s takes audio at %d Hz, so the rate %d is not used", TINY_EN, _TINY_EN_RATE, rate)
            rate = _TINY_EN_RATE
        if path.stat().st_size > _LARGEST_FILE:
            raise unusable(str(path), "is larger than an ONNX file can be")
        weights = path.read_bytes()
        geometry = measure(partial(run_network, weights, str(path)), rate, str(path))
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
        outputs = run_network(self.weights, self.source, np.pad(samples, (0, shortfall)))
        frames = self.geometry.frames(outputs)
        if not len(frames) or not np.isfinite(frames).all():
            raise unusable(self.source, "gives no frames for this audio, or values that are not numbers")
        return frames

    @property
    def grid(self) -> Grid:
        step = samples_per_frame(self.rate)
        return Grid(phase=self.geometry.offset / step - 0.5, step=self.geometry.hop / step)

    @cached_property
    def settings(self) -> dict[str, Any]:
        return {"encoder": hashlib.sha256(self.weights).hexdigest()[:16], **self.geometry._asdict()}

    def require_audio(self, owner: object) -> None:
        require_runtime()

    def save(self, writer: Writer) -> None:
        (writer.path / STORED_AS).write_bytes(self.weights)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        geometry = Geometry(*(stored["settings"][name] for name in Geometry._fields))
        file = folder.path / STORED_AS
        return cls(stored["rate"], stored["dimensions"], geometry, file.read_bytes(), str(file))


def find_encoder(name: Path) -> Path:
    """The file that `name` stands for: itself, or the packaged tiny-en."""
    if name.is_file():
        return name
    if str(name) != TINY_EN:
        raise unusable(str(name), "no such file")
    return tiny_en("encoder")


def tiny_en(extra: str) -> Path:
    """Moonshine tiny's encoder (Jeffries et al., 2024). If it is missing, the error says to install `extra`."""
    return package_file("moonshine_voice", _TINY_EN_FILE, f"{TINY_EN} from moonshine-voice 0.0.62", extra)
