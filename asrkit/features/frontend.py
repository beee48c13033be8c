"""How features were made. Models carry their front end, and refuse features that were made otherwise."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.features.cmvn import CmvnStats
from asrkit.features.encoder import Encoder
from asrkit.features.extractor import Extractor, Imported
from asrkit.features.mfcc import Mfcc
from asrkit.features.options import FeatureOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.staging import Writer

EXTRACTORS: dict[str, type[Extractor]] = {kind.name: kind for kind in (Mfcc, Encoder, Imported)}


def create_extractor(options: FeatureOptions, encoder: Path | None) -> Extractor:
    usual = Encoder.name if encoder else Mfcc.name
    name = options.extractor or usual
    if name not in EXTRACTORS:
        raise UsageError(f'extractor cannot be "{name}". {suggestion(name, EXTRACTORS)}')
    return EXTRACTORS[name].create(options.rate, encoder)


@dataclass(frozen=True)
class FrontEnd:
    """An extractor, what CMVN was taken over, and whether speakers were adapted.

    `typical` is the average speaker before CMVN. It describes the data, so it need not match.
    """

    extractor: Extractor
    cmvn: str
    adapted: bool
    typical: CmvnStats

    @property
    def rate(self) -> int:
        return self.extractor.rate

    @property
    def dimensions(self) -> int:
        return self.extractor.dimensions

    def warp(self, factor: float) -> FloatArray:
        """As `Extractor.warp`, for normalised features."""
        deviations = np.sqrt(self.typical.variance)
        return self.extractor.warp(factor) * deviations / deviations[:, None]

    def require(self, other: "FrontEnd", source: object) -> None:
        """Check that the features at `source` are made as these were."""
        if other is self:  # An encoder's settings are slow to find.
            return
        theirs = other._choices() | other.extractor.settings
        for name, needed in (self._choices() | self.extractor.settings).items():
            if theirs.get(name) != needed:
                fix = "Run `asrkit adapt` on both or on neither." if name == "adapted" else "Make them again to match."
                raise InputError(f"{source}: made with {name} {theirs.get(name)}, but the model needs {needed}. {fix}")

    def _choices(self) -> dict[str, Any]:
        return {
            "kind": self.extractor.name,
            "rate": self.rate,
            "dimensions": self.dimensions,
            "cmvn": self.cmvn,
            "adapted": self.adapted,
        }

    def save(self, writer: Writer) -> None:
        typical = {name: np.asarray(value).tolist() for name, value in vars(self.typical).items()}
        stored = self._choices() | {"typical": typical}
        if self.extractor.settings:
            stored["settings"] = self.extractor.settings
        writer.meta["front_end"] = stored
        self.extractor.save(writer)

    @classmethod
    def load(cls, folder: Folder) -> "FrontEnd":
        stored = folder.meta["front_end"]
        if stored["kind"] not in EXTRACTORS:
            raise InputError(f'{folder.path}: has a front end "{stored["kind"]}" that is not known. Upgrade asrkit.')
        extractor = EXTRACTORS[stored["kind"]].load(folder, stored)
        arrays = {name: np.array(stored["typical"][name]) for name in ("mean", "variance")}
        return cls(extractor, stored["cmvn"], stored["adapted"], CmvnStats(**stored["typical"] | arrays))
