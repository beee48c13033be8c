"""A part of a feature set as an artifact of its own, which saves reading the audio again."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.features.thinning import Thinned
from asrkit.formats.datadir import original
from asrkit.runtime.arrays import IntArray, blocks, offsets_of, spans
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.staging import Writer

_ROWS_PER_BLOCK = 65_536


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
