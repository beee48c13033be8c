"""The settings that features were made with. Models carry them, and refuse features made otherwise."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from asrkit.features.normalisation import Moments
from asrkit.runtime.errors import InputError


@dataclass(frozen=True)
class FrontEnd:
    """`kind` is "mfcc" or "imported". `typical` describes the data rather than the settings, and is not compared."""

    kind: str
    rate: int
    dimensions: int
    cmvn: str
    adapted: bool
    typical: Moments = field(compare=False)

    def require(self, other: "FrontEnd", source: object) -> None:
        """Check that the features at `source` are made as these were."""
        for name in (one.name for one in fields(self) if one.compare):
            if (mine := getattr(self, name)) != (theirs := getattr(other, name)):
                fix = "Run `asrkit adapt` on both or on neither." if name == "adapted" else "Make them again to match."
                raise InputError(f"{source}: made with {name} {theirs}, but the model needs {mine}. {fix}")

    def to_json(self) -> dict[str, Any]:
        content = asdict(self)
        content["typical"] |= {"mean": self.typical.mean.tolist(), "variance": self.typical.variance.tolist()}
        return content

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "FrontEnd":
        typical = content["typical"] | {name: np.array(content["typical"][name]) for name in ("mean", "variance")}
        return cls(
            content["kind"],
            content["rate"],
            content["dimensions"],
            content["cmvn"],
            content["adapted"],
            Moments(**typical),
        )
