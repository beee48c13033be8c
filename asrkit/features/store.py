"""Feature sets: the frames of many utterances in one array, with their speakers and transcripts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import Frames, Rows, blank, run_offsets, view
from asrkit.features.frontend import FrontEnd
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.placement import Place
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks, grouped, offsets_of, spans
from asrkit.runtime.artifacts import SOURCE, open_artifact, source_of
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer

_ROWS_PER_BLOCK = 65_536


class Entry(NamedTuple):
    name: str
    speaker: str
    words: Sequence[str] | None


class Excerpt(NamedTuple):
    """What a training copy holds: the frames from `start` to `stop` of `original`, at `speed`, after `lead` frames."""

    original: str
    start: int
    stop: int
    speed: float
    lead: int

    def source_frames(self, frames: int) -> IntArray:
        """For each of the copy's frames, the original's frame that it was made from, or -1 in the padding."""
        elapsed = (np.arange(frames) - self.lead + 0.5) * self.speed
        sources = self.start + np.floor(elapsed).astype(np.int64)
        return np.where((sources >= self.start) & (sources < self.stop), sources, -1)


@dataclass(frozen=True)
class Adapted:
    """Reads like an array of A x + b for each frame x of `source`. Its [A b] is at `speakers` [T] in `transforms`."""

    source: Frames
    transforms: FloatArray
    speakers: IntArray

    def __len__(self) -> int:
        return len(self.source)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, rows: slice | IntArray) -> FloatArray:
        frames = self.source[rows]
        flat = frames.reshape(-1, self.shape[1])
        speakers = self.speakers[rows].ravel()
        changes = np.flatnonzero(np.diff(speakers, prepend=-1, append=-1))
        adapted = np.empty_like(flat)
        for start, stop in pairwise(changes.tolist()):
            transform = self.transforms[speakers[start]]
            adapted[start:stop] = flat[start:stop] @ transform[:, :-1].T + transform[:, -1]
        adapted[blank(flat)] = 0
        return adapted.reshape(frames.shape)


@blank.register
def _blank_adapted(features: Adapted) -> BoolArray:
    return blank(features.source)


@dataclass(frozen=True)
class FeatureSet:
    """Utterance u has the frames values[offsets[u] : offsets[u + 1]].

    `origin` identifies the stage that made the features, before any adaptation. `skipped` had unusable audio.
    `places` has, by name, the utterances that are parts of recordings, and `excerpts` the training copies.
    """

    source: str
    front_end: FrontEnd
    entries: list[Entry]
    values: Frames
    offsets: IntArray
    origin: str = ""
    skipped: Sequence[Entry] = ()
    places: Mapping[str, Place] = field(default_factory=dict)
    excerpts: Mapping[str, Excerpt] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.entries)

    def frames(self, u: int) -> FloatArray:
        return self.values[self.offsets[u] : self.offsets[u + 1]]

    @cached_property
    def speakers(self) -> dict[str, list[int]]:
        return grouped((entry.speaker, u) for u, entry in enumerate(self.entries))

    @cached_property
    def run_offsets(self) -> IntArray:
        """The boundaries that no context reaches across: those of utterances, and of blank frames."""
        return np.union1d(self.offsets, run_offsets(self.values))

    def transcripts(self) -> dict[str, Sequence[str]]:
        known = {entry.name: entry.words for entry in self.entries if entry.words is not None}
        if not known:
            raise InputError(
                f"{self.source}: has no transcripts. Add `text` to the data directory, and rerun `features`."
            )
        return known

    def runs(self, frames: int = 4000) -> list[range]:
        """Consecutive utterances in runs of about `frames` frames: the unit of parallel work."""
        starts = np.unique(self.offsets[:-1] // frames, return_index=True)[1].tolist()
        return [range(start, stop) for start, stop in zip(starts, [*starts[1:], len(self)])]

    def subset(self, utterances: Sequence[int]) -> "FeatureSet":
        frames = [self.frames(u) for u in utterances]
        entries = [self.entries[u] for u in utterances]
        return replace(self, entries=entries, values=np.vstack(frames), offsets=offsets_of([len(x) for x in frames]))

    def without_copies(self) -> "FeatureSet":
        if not self.excerpts:
            return self
        return self.subset([u for u, entry in enumerate(self.entries) if entry.name not in self.excerpts])

    def adapted(self, transforms: FloatArray) -> "FeatureSet":
        """These features under one affine map [D, D + 1] for each of `speakers`."""
        numbers = {speaker: number for number, speaker in enumerate(self.speakers)}
        speakers = np.array([numbers[entry.speaker] for entry in self.entries], np.int32)
        values = Adapted(self.values, transforms.astype(np.float32), np.repeat(speakers, np.diff(self.offsets)))
        return replace(self, values=values, front_end=replace(self.front_end, adapted=True))

    def save_values(self, writer: Writer) -> None:
        """Of interpolated features, only the knots that their frames lie between are written."""
        name = "values"
        rows = self.values
        if isinstance(rows, Rows) and rows.interpolates:
            below = np.floor(rows.positions)
            needed = np.union1d(below, np.ceil(rows.positions)).astype(np.int64)
            writer.array("positions", np.searchsorted(needed, below) + (rows.positions - below))
            name = "knots"
            rows = view(rows.source, needed)
        stored = writer.allocate(name, rows.shape, rows[:0].dtype.type)
        for part in blocks(len(stored), _ROWS_PER_BLOCK):
            stored[part] = rows[part]

    def save_index(self, writer: Writer) -> None:
        """Write everything but the values, which the caller has put in the artifact."""
        writer.array("offsets", self.offsets)
        self.front_end.save(writer)
        writer.meta.update(utterances=self.entries, skipped=self.skipped)
        if self.places:
            writer.meta["places"] = self.places
        if self.excerpts:
            writer.meta["excerpts"] = self.excerpts
        if self.origin:
            writer.meta["origin"] = self.origin

    @classmethod
    def open(cls, path: Path) -> "FeatureSet":
        artifact = open_artifact(path, "features")
        meta = artifact.meta
        if artifact.has(SOURCE) and artifact.has("transforms"):  # It refers to other features, which it adapts.
            values = cls.open(source_of(artifact)).adapted(artifact.array("transforms")).values
        elif artifact.has(SOURCE):  # It refers to some of their utterances.
            whole = cls.open(source_of(artifact)).values
            starts = artifact.array("starts")
            values = view(whole, spans(starts, starts + np.diff(artifact.array("offsets"))))
        elif artifact.has("knots"):
            values = Rows(artifact.array("knots"), artifact.array("positions"))
        else:
            values = artifact.array("values")
        return cls(
            str(path),
            FrontEnd.load(artifact),
            [Entry(*entry) for entry in meta["utterances"]],
            values,
            artifact.array("offsets"),
            meta.get("origin") or artifact.manifest["fingerprint"],
            [Entry(*entry) for entry in meta["skipped"]],
            {name: Place(*place) for name, place in meta.get("places", {}).items()},
            {name: Excerpt(*excerpt) for name, excerpt in meta.get("excerpts", {}).items()},
        )


def entry_of(utterance: Utterance) -> Entry:
    return Entry(utterance.name, utterance.speaker, utterance.words)
