"""Writing feature sets to disk: from audio, from raw features, or as a subset of another."""

import tempfile
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from asrkit.features.augment import CopySources, create_augmenter
from asrkit.features.cmvn import UtteranceStats, pool_stats
from asrkit.features.extraction import RawFeatures, extract
from asrkit.features.extractor import Extractor, Imported
from asrkit.features.frames import never_blank
from asrkit.features.frontend import FrontEnd, create_extractor
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, FeatureSet, entry_of
from asrkit.features.thinning import Grid, Thinned, halved
from asrkit.io.kaldi.datadir import Utterance, original
from asrkit.io.labels.placement import place_of
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of, spans
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.runtime.staging import Writer

_ROWS_PER_BLOCK = 65_536


def write_features(
    utterances: list[Utterance],
    encoder: Path | None,
    sources: CopySources,
    options: FeatureOptions,
    audio: AudioOptions,
    executor: Executor,
    tally: Tally,
    out: Writer,
) -> str:
    extractor = create_extractor(options, encoder)
    augmenter = create_augmenter(utterances, sources, extractor.rate, options, audio)
    raw = extract(utterances, extractor, options, audio, executor, tally, augmenter)
    cmvn = options.cmvn or extractor.usual_cmvn
    features = write_normalised(tally.checked(raw), tally.source, extractor, cmvn, out)
    skipped = [entry_of(utterance) for utterance in utterances if utterance.name in tally.failures]
    places = {utterance.name: place for utterance in utterances if (place := place_of(utterance))}
    replace(features, skipped=skipped, places=places).save_index(out)
    return f"{tally.close()}; {len(features.values)} frames, {counting(len(features.speakers), 'speaker')}"


def write_normalised(
    utterances: Iterable[RawFeatures], source: object, extractor: Extractor | None, cmvn: str, writer: Writer
) -> FeatureSet:
    """Write raw features to an artifact, sorted by name and normalised. Without an extractor, they are imported.

    They wait on disk until their speaker's statistics are known, so memory stays bounded.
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
        spooled.sort(key=lambda one: one.entry.name)
        dimensions = spooled[0].shape[1]
        stats, typical = pool_stats([one.stats for one in spooled], cmvn, dimensions)

        starts = offsets_of([one.shape[0] for one in spooled])
        shape = (int(starts[-1]), dimensions)
        stored = writer.allocate("knots", shape, np.float16) if grid else writer.allocate("values", shape, np.float32)
        for one, own, start in zip(spooled, stats, starts):
            rows = np.empty(one.shape, np.float32)
            spool.seek(one.byte)
            spool.readinto(rows.data)
            own.normalise(rows)
            stored[start : start + len(rows)] = halved(rows) if grid else rows

    front_end = FrontEnd(extractor or Imported(dimensions), cmvn, False, typical)
    entries = [one.entry for one in spooled]
    if not grid:
        return FeatureSet(str(source), front_end, entries, stored, starts, excerpts=excerpts)
    positions = np.concatenate([one.positions + start for one, start in zip(spooled, starts)])
    writer.array("positions", positions)
    offsets = offsets_of([len(one.positions) for one in spooled])
    return FeatureSet(str(source), front_end, entries, Thinned(stored, positions), offsets, excerpts=excerpts)


class _Spooled(NamedTuple):
    """An utterance whose rows wait at `byte` of a file. They are knots if there are `positions`, or else frames."""

    entry: Entry
    stats: UtteranceStats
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
    return _Spooled(raw.entry, raw.stats(), byte, rows.shape, positions)


def write_subset(features: FeatureSet, names: Collection[str], refer: bool, out: Writer) -> str:
    """The utterances `names`, with their sped-up and training copies. They stay normalised as they are."""

    def is_wanted(name: str) -> bool:
        return name in names or original(name) in names

    present = {name for entry in (*features.entries, *features.skipped) for name in (entry.name, original(entry.name))}
    missing = sorted(set(names) - present)
    if missing:
        raise InputError(f"{features.source}: lacks {listing(missing)}. Run `asrkit features` on their data instead.")
    kept = np.flatnonzero([is_wanted(entry.name) for entry in features.entries])
    if not len(kept):
        raise InputError(f"{features.source}: has no frames of those utterances. Check their audio.")

    starts = features.offsets[kept]
    stops = features.offsets[kept + 1]
    if refer:
        out.array("starts", starts)
    else:
        _write_frames(features, spans(starts, stops), out)
    part = replace(
        features,
        entries=[features.entries[u] for u in kept],
        offsets=offsets_of(stops - starts),
        origin="",
        skipped=[entry for entry in features.skipped if is_wanted(entry.name)],
        places={name: place for name, place in features.places.items() if is_wanted(name)},
        excerpts={name: excerpt for name, excerpt in features.excerpts.items() if is_wanted(name)},
    )
    part.save_index(out)
    return f"{counting(len(kept), 'utterance')}, {part.offsets[-1]} frames, {counting(len(part.speakers), 'speaker')}"


def _write_frames(features: FeatureSet, rows: IntArray, out: Writer) -> None:
    """Thinned features keep the knots that their frames lie between."""
    name = "values"
    source = features.values
    if isinstance(source, Thinned):
        positions = source.positions[rows]
        below = np.floor(positions)
        rows = np.union1d(below, np.ceil(positions)).astype(np.int64)
        out.array("positions", np.searchsorted(rows, below) + (positions - below))
        name = "knots"
        source = source.knots
    stored = out.allocate(name, (len(rows), source.shape[1]), source[:0].dtype.type)
    for part in blocks(len(rows), _ROWS_PER_BLOCK):
        stored[part] = source[rows[part]]
