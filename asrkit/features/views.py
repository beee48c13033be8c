"""Features that are worked out from others as they are read, and so take no room of their own."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from asrkit.features.frames import Frames, blank
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class _View:
    """Reads like an array of features [T, D], in which utterance u has the rows from offsets[u] to offsets[u + 1]."""

    source: Frames
    offsets: IntArray

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.source.shape[1]

    def _locate(self, rows: slice | IntArray) -> tuple[IntArray, IntArray]:
        """The rows as an array, and the utterance of each."""
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(len(self)))
        return rows, np.searchsorted(self.offsets, rows, side="right") - 1


@dataclass(frozen=True)
class Subset(_View):
    """Some utterances of `source`, which start there at the rows `starts` [U]."""

    starts: IntArray

    def __getitem__(self, rows: slice | IntArray) -> FloatArray:
        rows, utterances = self._locate(rows)
        return self.source[rows - self.offsets[utterances] + self.starts[utterances]]


@dataclass(frozen=True)
class Adapted(_View):
    """A x + b for each frame x of `source`. Utterance u has the [A b] at `speakers[u]` in `transforms`."""

    transforms: FloatArray
    speakers: IntArray

    def __getitem__(self, rows: slice | IntArray) -> FloatArray:
        rows, utterances = self._locate(rows)
        frames = self.source[rows.ravel()]
        speakers = self.speakers[utterances.ravel()]
        changes = np.flatnonzero(np.diff(speakers, prepend=-1, append=-1))
        adapted = np.empty_like(frames)
        for start, stop in pairwise(changes.tolist()):
            transform = self.transforms[speakers[start]]
            adapted[start:stop] = frames[start:stop] @ transform[:, :-1].T + transform[:, -1]
        adapted[blank(frames)] = 0
        return adapted.reshape(*rows.shape, frames.shape[1])


@blank.register
def _blank_in_subset(features: Subset) -> BoolArray:
    return Subset(blank(features.source), features.offsets, features.starts)[:]


@blank.register
def _blank_in_adapted(features: Adapted) -> BoolArray:
    return blank(features.source)
