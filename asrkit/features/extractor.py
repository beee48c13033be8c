"""What every front end offers. A new one is a file beside this one, and a line in `frontend.EXTRACTORS`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from asrkit.features.frames import Frames
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import Writer


class Extractor(ABC):
    """Samples to features. No other code knows what the columns mean.

    `name` is what a stored front end calls this kind, `rate` the sample rate that it takes, and `dimensions` the
    number of columns that it gives. `has_energy` says that column 0 is log energy. It is shared between threads, and
    sent to a cluster's workers.
    """

    name: ClassVar[str]
    has_energy: ClassVar[bool] = False
    usual_cmvn: ClassVar[str] = "speaker"
    rate: int
    dimensions: int

    @classmethod
    def create(cls, rate: int, file: Path | None) -> Self:
        """For `asrkit features`. `file` is the value of --encoder."""
        if file:
            raise UsageError(f"encoder is a file for the extractor `encoder`, and not for {cls.name}. Leave one out.")
        return cls.load(Folder(Path(), {}), {"rate": rate})

    @abstractmethod
    def extract(self, samples: FloatArray, seed: int = 0) -> Frames:
        """Features [T, dimensions] in float32, of samples [N] in [-1, 1]. The same seed gives the same features.

        T is the number of whole 10 ms frames in the samples, and row t stands for the time of frame t. An extractor
        with a `stride` gives `Rows` of its own frames, after a first row of zeros, and only those are stored.
        """

    @property
    def static(self) -> int:
        """How many of the leading columns describe the frame itself, and are not derivatives."""
        return self.dimensions

    @property
    def stride(self) -> float | None:
        """For features that are interpolated, how many rows apart the extractor's own frames lie."""
        return None

    @property
    def settings(self) -> dict[str, Any]:
        """Whatever else, in JSON, must be equal for two extractors of this kind to give the same features."""
        return {}

    def warp(self, factor: float) -> FloatArray:
        """The map [D, D] of features that reads the spectrum at `factor` times each frequency, for VTLN."""
        raise UsageError(f"vtln needs asrkit's own MFCCs. Use --method fmllr for {self.name} features.")

    def save(self, writer: Writer) -> None:
        """Write any files that `load` needs. The rate, dimensions and settings are stored already."""
        return

    @classmethod
    @abstractmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        """`stored` has the "rate", the "dimensions" and any "settings"."""


@dataclass
class Imported(Extractor):
    """Stands for another toolkit's front end, whose features `convert` brought in."""

    name: ClassVar[str] = "imported"
    dimensions: int
    rate: int = 0

    @classmethod
    def create(cls, rate: int, file: Path | None) -> Self:
        raise UsageError("imported features are not made from audio. Bring them in with `asrkit convert`.")

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        raise InputError("imported features cannot be made from audio. Use `asrkit decode`.")

    @property
    def static(self) -> int:
        """Other toolkits usually append first and second derivatives too."""
        return max(1, self.dimensions // 3)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        return cls(stored["dimensions"])
