"""Dataclasses that are stored field by field."""

from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer


def stored_as(name: str, default: Any = MISSING) -> Any:
    """Declare a field of a `Stored` class that has another name on disk."""
    return field(default=default, metadata={"name": name})


@dataclass(frozen=True)
class Stored:
    """An array is a file with its field's name, a field that has `save` and `load` stores itself in the same folder,
    and any other is metadata. So a field's name is part of the format. One that a folder lacks takes its default.
    """

    stored_apart: ClassVar[tuple[str, ...]] = ()
    """The fields that `save` leaves to its caller, and that `load` must be given."""

    def save(self, writer: Writer) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            name = one.metadata.get("name", one.name)
            if one.name in self.stored_apart or value is None:
                continue
            if isinstance(value, np.ndarray):
                writer.array(name, value)
            elif hasattr(value, "save"):
                value.save(writer)
            else:
                writer.meta[name] = asdict(value) if is_dataclass(type(value)) else value

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        for one in [one for one in fields(cls) if one.name not in given]:
            kind: Any = one.type
            name = one.metadata.get("name", one.name)
            if hasattr(kind, "load"):
                given[one.name] = kind.load(folder)
            elif name in folder.meta:
                stored = folder.meta[name]
                given[one.name] = kind(**stored) if isinstance(stored, dict) else kind(stored)
            elif folder.has(name):
                given[one.name] = folder.array(name)
        return cls(**given)
