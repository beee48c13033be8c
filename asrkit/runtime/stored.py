"""Dataclasses that are stored field by field."""

from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer


@dataclass(frozen=True)
class Stored:
    """An array is a file with its field's name, a field that has `save` and `load` stores itself in the same folder,
    and any other is metadata. So a field's name is part of the format. One that a folder lacks takes its default.
    """

    stored_apart: ClassVar[tuple[str, ...]] = ()
    """The fields that `save` leaves to its caller, and that `load` must be given."""

    def save(self, writer: Writer) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in self.stored_apart or value is None:
                continue
            if isinstance(value, np.ndarray):
                writer.array(field.name, value)
            elif hasattr(value, "save"):
                value.save(writer)
            else:
                writer.meta[field.name] = asdict(value) if is_dataclass(type(value)) else value

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        types: dict[str, Any] = {field.name: field.type for field in fields(cls) if field.name not in given}
        for name, kind in types.items():
            if hasattr(kind, "load"):
                given[name] = kind.load(folder)
            elif name in folder.meta:
                stored = folder.meta[name]
                given[name] = kind(**stored) if isinstance(stored, dict) else kind(stored)
            elif folder.has(name):
                given[name] = folder.array(name)
        return cls(**given)
