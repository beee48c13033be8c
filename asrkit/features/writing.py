"""Writing feature sets to disk: from audio, from raw features, or as a subset of another."""

import tempfile
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.audio import AudioSet
from asrkit.features.augment import CopySources, create_augmenter
from asrkit.features.cmvn import pool_stats
from asrkit.features.extraction import RawFeatures, extract
from asrkit.features.extractor import Extractor, Imported
from asrkit.features.frames import Rows, never_blank, view
from asrkit.features.frontend import FrontEnd, create_extractor
from asrkit.features.options import FeatureOptions
from asrkit.features.store import FeatureSet, entry_of
from asrkit.io.kaldi.datadir import original
from asrkit.io.labels.placement import place_of
from asrkit.runtime.arrays import offsets_of, spans
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.staging import Writer

_LARGEST_HALF = float(np.finfo(np.float16).max)


def write_features(
    data: AudioSet, encoder: Path | None, sources: CopySources, options: FeatureOptions, out: Writer
) -> str:
    extractor = create_extractor(options, encoder)
    raw = extract(data, extractor, options, create_augmenter(data, sources, extractor.rate, options))
    tally = data.tally
    cmvn = options.cmvn or extractor.usual_cmvn
    features = write_normalised(tally.checked(raw), tally.source, extractor, cmvn, out)
    skipped = [entry_of(utterance) for utterance in data.utterances if utterance.name in tally.failures]
    places = {utterance.name: place for utterance in data.utterances if (place := place_of(utterance))}
    replace(features, skipped=skipped, places=places).save_index(out)
    return f"{tally.close()}; {len(features.values)} frames, {counting(len(features.speakers), 'speaker')}"


def write_normalised(
    utterances: Iterable[RawFeatures], source: object, extractor: Extractor | None, cmvn: str, writer: Writer
) -> FeatureSet:
    """Write raw features to an artifact, sorted by name and normalised. Without an extractor, they are imported.

    They wait on disk until their speaker's statistics are known, so memory stays bounded.
    """
    thins = bool(extractor and extractor.stride)
    with tempfile.TemporaryFile(dir=writer.scratch) as spool:
        spooled = []
        excerpts = {}
        for raw in utterances:
            if raw.excerpt:
                excerpts[raw.entry.name] = raw.excerpt
            if not extractor:
                raw = raw._replace(frames=never_blank(raw.frames[:].astype(np.float32)))
            frames = raw.frames
            rows, positions = (frames.source, frames.positions) if isinstance(frames, Rows) else (frames, None)
            spooled.append((raw.entry, raw.stats(cmvn), spool.tell(), rows.shape, positions))
            spool.write(np.ascontiguousarray(rows[:], np.float32).data)
        entries, own_stats, places, shapes, positions_of = zip(*sorted(spooled, key=lambda one: one[0].name))
        dimensions = shapes[0][1]
        stats, typical = pool_stats(own_stats, cmvn, dimensions)

        starts = offsets_of([shape[0] for shape in shapes])
        name, dtype = ("knots", np.float16) if thins else ("values", np.float32)
        stored = writer.allocate(name, (int(starts[-1]), dimensions), dtype)
        for place, shape, own, start in zip(places, shapes, stats, starts):
            block = np.empty(shape, np.float32)
            spool.seek(place)
            spool.readinto(block.data)
            own.normalise(block)
            stored[start : start + len(block)] = block.clip(-_LARGEST_HALF, _LARGEST_HALF) if thins else block

    front_end = FrontEnd(extractor or Imported(dimensions), cmvn, False, typical)
    features = FeatureSet(str(source), front_end, list(entries), stored, starts, excerpts=excerpts)
    if not thins:
        return features
    values = Rows(stored, np.concatenate([own + start for own, start in zip(positions_of, starts)]))
    writer.array("positions", values.positions)
    return replace(features, values=values, offsets=offsets_of([len(own) for own in positions_of]))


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
    part = replace(
        features,
        entries=[features.entries[u] for u in kept],
        values=view(features.values, spans(starts, stops)),
        offsets=offsets_of(stops - starts),
        origin="",
        skipped=[entry for entry in features.skipped if is_wanted(entry.name)],
        places={name: place for name, place in features.places.items() if is_wanted(name)},
        excerpts={name: excerpt for name, excerpt in features.excerpts.items() if is_wanted(name)},
    )
    if refer:
        out.array("starts", starts)
    else:
        part.save_values(out)
    part.save_index(out)
    return f"{counting(len(kept), 'utterance')}, {part.offsets[-1]} frames, {counting(len(part.speakers), 'speaker')}"
