"""From raw features to a normalised feature set: on disk for a stage, or in memory for a bundle."""

import tempfile
from collections.abc import Iterable, Sequence
from typing import IO, NamedTuple

import numpy as np

from asrkit.features.extractor import Extractor, Imported
from asrkit.features.frames import blank, never_blank, runs_of
from asrkit.features.frontend import FrontEnd
from asrkit.features.moments import Moments
from asrkit.features.store import Entry, Excerpt, FeatureSet
from asrkit.features.thinning import Grid, Thinned, halved
from asrkit.runtime.arrays import FloatArray, offsets_of
from asrkit.runtime.staging import Writer


class RawFeatures(NamedTuple):
    """An utterance's frames [T, D] before normalisation. If no speech was detected, only digital silence is blank.

    `powers` [T, bands] is the coarse spectrum that speech detection went by.
    """

    entry: Entry
    frames: FloatArray
    has_speech: bool = True
    excerpt: Excerpt | None = None
    powers: FloatArray | None = None


def write_normalised(
    utterances: Iterable[RawFeatures], source: object, extractor: Extractor | None, cmvn: str, writer: Writer
) -> FeatureSet:
    """Write raw features to an artifact, sorted by name and normalised. Without an extractor, they are imported.

    They wait on disk until their speaker's moments are known, so memory stays bounded.
    """
    grid = extractor.grid if extractor else None
    with tempfile.TemporaryFile(dir=writer.scratch) as spool:
        spooled = []
        excerpts = {}
        for raw in utterances:
            if raw.excerpt:
                excerpts[raw.entry.name] = raw.excerpt
            if not extractor:
                raw = raw._replace(frames=never_blank(raw.frames.astype(np.float32)))
            spooled.append(_spool(raw, grid, spool))
        spooled.sort(key=lambda one: one.summary.entry.name)
        dimensions = spooled[0].shape[1]
        moments, typical = _speaker_moments([one.summary for one in spooled], cmvn, dimensions)

        starts = offsets_of([one.shape[0] for one in spooled])
        shape = (int(starts[-1]), dimensions)
        stored = writer.allocate("knots", shape, np.float16) if grid else writer.allocate("values", shape, np.float32)
        for one, own, start in zip(spooled, moments, starts):
            rows = np.empty(one.shape, np.float32)
            spool.seek(one.byte)
            spool.readinto(rows.data)
            own.normalise(rows)
            stored[start : start + len(rows)] = halved(rows) if grid else rows

    front_end = FrontEnd(extractor or Imported(dimensions), cmvn, False, typical)
    entries = [one.summary.entry for one in spooled]
    if not grid:
        return FeatureSet(str(source), front_end, entries, stored, starts, excerpts=excerpts)
    positions = np.concatenate([one.positions + start for one, start in zip(spooled, starts)])
    writer.array("positions", positions)
    offsets = offsets_of([len(one.positions) for one in spooled])
    return FeatureSet(str(source), front_end, entries, Thinned(stored, positions), offsets, excerpts=excerpts)


def in_memory(utterances: Sequence[RawFeatures], like: FrontEnd) -> FeatureSet:
    """Normalise raw features as a model's were, backing off to its training speakers where there is little speech."""
    values = np.vstack([raw.frames for raw in utterances])
    offsets = offsets_of([len(raw.frames) for raw in utterances])
    for own, start, stop in zip(normalisers(utterances, like), offsets, offsets[1:]):
        own.normalise(values[start:stop])
    return FeatureSet("the audio", like, [raw.entry for raw in utterances], values, offsets)


def normalisers(utterances: Sequence[RawFeatures], like: FrontEnd) -> list[Moments]:
    """The moments by which `in_memory` normalises each utterance."""
    summaries = [_Summary.of(raw) for raw in utterances]
    moments, _ = _speaker_moments(summaries, like.cmvn, like.dimensions)
    if like.cmvn != "speaker":
        return moments
    return [own.backed_off(like.typical, like.extractor.has_energy) for own in moments]


def normalised_frames(batch: Sequence[RawFeatures], like: FrontEnd) -> list[FloatArray]:
    """As `in_memory`, for each utterance in turn. One without speech gets no frames."""
    spoken = [raw for raw in batch if raw.has_speech]
    frames = {}
    if spoken:
        features = in_memory(spoken, like)
        frames = {entry.name: features.frames(u) for u, entry in enumerate(features.entries)}
    return [frames.get(raw.entry.name, raw.frames[:0]) for raw in batch]


class _Summary(NamedTuple):
    """What CMVN needs of an utterance. It has no moments if every frame is blank."""

    entry: Entry
    has_speech: bool
    moments: Moments | None

    @classmethod
    def of(cls, raw: RawFeatures) -> "_Summary":
        runs = [Moments.of(raw.frames[run]) for run in runs_of(~blank(raw.frames))]
        return cls(raw.entry, raw.has_speech, Moments.pooled(runs) if runs else None)


class _Spooled(NamedTuple):
    """An utterance whose rows wait at `byte` of a file. They are knots if there are `positions`, or else frames."""

    summary: _Summary
    byte: int
    shape: tuple[int, ...]
    positions: FloatArray


def _spool(raw: RawFeatures, grid: Grid | None, file: IO[bytes]) -> _Spooled:
    rows = raw.frames
    positions = np.zeros(0)
    if grid:
        thinned = Thinned.of(raw.frames, grid)
        rows = thinned.knots
        positions = thinned.positions
    byte = file.tell()
    file.write(np.ascontiguousarray(rows, np.float32).data)
    return _Spooled(_Summary.of(raw), byte, rows.shape, positions)


def _speaker_moments(utterances: Sequence[_Summary], cmvn: str, dimensions: int) -> tuple[list[Moments], Moments]:
    """The moments that normalise each utterance, and the typical speaker's.

    Utterances without speech count only for a speaker who has no others.
    """
    unit = Moments.unit(dimensions)
    owners = [one.entry.speaker if cmvn == "speaker" else one.entry.name for one in utterances]
    speaking = {owner for owner, one in zip(owners, utterances) if one.has_speech}
    parts: dict[str, list[Moments]] = {}
    for owner, one in zip(owners, utterances):
        if one.moments and (one.has_speech or owner not in speaking):
            parts.setdefault(owner, []).append(one.moments)
    if cmvn == "none" or not parts:
        return [unit] * len(utterances), unit
    pooled = {owner: Moments.pooled(own) for owner, own in parts.items()}
    return [pooled.get(owner, unit) for owner in owners], Moments.typical(list(pooled.values()))
