"""A list of arrays that waits on disk, so that memory does not grow with it."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.runtime.arrays import FloatArray


class Spool(Sequence[FloatArray]):
    """Arrays of float32 in a nameless file in `folder`, which goes when this object does. Threads may share it."""

    def __init__(self, arrays: Iterable[FloatArray], folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._places: list[tuple[int, tuple[int, ...]]] = []
        for array in arrays:
            self._places.append((self._file.tell(), array.shape))
            self._file.write(np.ascontiguousarray(array, np.float32).ravel().data)
        self._file.flush()

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        offset, shape = self._places[index]
        array = np.empty(shape, np.float32)
        unread = array.reshape(-1).view(np.uint8).data
        while unread:  # One read takes 2 GB at most.
            count = os.preadv(self._file.fileno(), [unread], offset)
            unread = unread[count:]
            offset += count
        return array

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
