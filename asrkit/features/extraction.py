"""From audio to features, in memory or on disk. All audio goes through `raw_features`, and then CMVN."""

import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import soxr

from asrkit.audio import Audio, AudioSet
from asrkit.features.cmvn import CmvnStats, UtteranceStats, pool_stats
from asrkit.features.extractor import Extractor, Imported
from asrkit.features.frames import Frames, Rows, blank, never_blank, runs_of, samples_per_frame, view
from asrkit.features.frontend import FrontEnd, create_extractor
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt, FeatureSet, entry_of
from asrkit.features.vad import band_powers, detect_speech, dropouts
from asrkit.io.kaldi.datadir import Utterance, original
from asrkit.io.labels.placement import place_of
from asrkit.runtime.arrays import BoolArray, FloatArray, offsets_of, spans
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.staging import Writer

if TYPE_CHECKING:  # Only training makes copies.
    from asrkit.features.augment import Augmenter

_LARGEST_HALF = float(np.finfo(np.float16).max)


class RawFeatures(NamedTuple):
    """An utterance's frames [T, D] before normalisation. If no speech was detected, only digital silence is blank.

    `powers` [T, bands] is the coarse spectrum that speech detection went by.
    """

    entry: Entry
    frames: Frames
    has_speech: bool = True
    excerpt: Excerpt | None = None
    powers: FloatArray | None = None

    def stats(self, cmvn: str) -> UtteranceStats:
        runs = [] if cmvn == "none" else runs_of(~blank(self.frames))
        pooled = CmvnStats.pooled([CmvnStats.of(self.frames[run]) for run in runs]) if runs else None
        return UtteranceStats(self.entry.name, self.entry.speaker, self.has_speech, pooled)


def raw_features(
    entry: Entry, samples: FloatArray, extractor: Extractor, seed: int = 0, detect: bool = True
) -> RawFeatures:
    """`samples` are at the extractor's rate. It hears them without their long silences, as if trimmed by hand."""
    if not detect:
        return RawFeatures(entry, extractor.extract(samples, seed))
    powers = band_powers(samples, extractor.rate)
    speech = detect_speech(powers)
    has_speech = bool(speech.any())
    kept = speech if has_speech else ~dropouts(powers)
    if not kept.all():  # The rest is joined, because an encoder gains from context across pauses.
        hop = samples_per_frame(extractor.rate)
        samples = samples[: len(kept) * hop].reshape(-1, hop)[kept].ravel()
    return RawFeatures(entry, _spread(extractor.extract(samples, seed), kept), has_speech, powers=powers)


def _spread(frames: Frames, kept: BoolArray) -> Frames:
    """[T, D] with `frames` in the rows that are `kept` [T], and the others blank."""
    if isinstance(frames, Rows):
        positions = np.zeros(len(kept))
        positions[kept] = frames.positions
        return Rows(frames.source, positions)
    spread = np.zeros((len(kept), frames.shape[1]), np.float32)
    spread[kept] = never_blank(frames[:])
    return spread


def normalisers(utterances: Sequence[RawFeatures], like: FrontEnd) -> list[CmvnStats]:
    """Each one's statistics, as a model's were taken. With little speech, they lean on its typical speaker."""
    stats, _ = pool_stats([raw.stats(like.cmvn) for raw in utterances], like.cmvn, like.extractor.dimensions)
    if like.cmvn != "speaker":
        return stats
    return [own.backed_off(like.typical, like.extractor.has_energy) for own in stats]


def normalised_frames(batch: Sequence[RawFeatures], like: FrontEnd) -> list[Frames]:
    """Each utterance's frames after CMVN. One without speech gets none, as CMVN would blow its noise up."""
    frames = [raw.frames if raw.has_speech else raw.frames[:0] for raw in batch]
    if like.cmvn == "none":
        return frames
    copies = [one[:].copy() for one in frames]
    for one, own in zip(copies, normalisers(batch, like)):
        own.normalise(one)
    return list(copies)


def in_memory(utterances: Sequence[RawFeatures], like: FrontEnd) -> FeatureSet:
    """All the utterances after CMVN, as one set."""
    values = np.vstack([raw.frames[:] for raw in utterances])
    offsets = offsets_of([len(raw.frames) for raw in utterances])
    for own, start, stop in zip(normalisers(utterances, like), offsets, offsets[1:]):
        own.normalise(values[start:stop])
    return FeatureSet("the audio", like, [raw.entry for raw in utterances], values, offsets)


def extract(
    data: AudioSet, extractor: Extractor, options: FeatureOptions, augmenter: "Augmenter | None" = None
) -> Iterator[RawFeatures]:
    """Features of each usable utterance at each speed. Copies at other speeds count as other speakers."""
    piped = [utterance.name for utterance in data.utterances if utterance.source.endswith("|")]
    if piped and not data.options.allow_pipes:
        raise InputError(
            f'{data.tally.source}/wav.scp: "{piped[0]}" is a shell command. If you trust it, add --allow-pipes.'
        )
    return data.map(partial(_versions, extractor, options, augmenter), extractor.rate, "Features")


def _versions(
    extractor: Extractor, options: FeatureOptions, augmenter: "Augmenter | None", utterance: Utterance, audio: Audio
) -> list[RawFeatures]:
    """At each speed, and then of each training copy."""
    samples, rate = audio
    if len(samples) < 3 * samples_per_frame(rate):
        raise InputError(f"{utterance.source}: is empty, or shorter than three frames. Record it again.")
    features_of = partial(raw_features, extractor=extractor, seed=options.seed, detect=options.detect_speech)
    entry = entry_of(utterance)
    features = []
    for speed in dict.fromkeys(options.speeds):
        if speed == 1:
            features.append(features_of(entry, samples))
        else:
            sped = Entry(f"sp{speed:g}-{entry.name}", f"sp{speed:g}-{entry.speaker}", entry.words)
            features.append(features_of(sped, soxr.resample(samples, rate * speed, rate)))
    copies = augmenter.copies(entry, samples) if augmenter else []
    return features + [features_of(copy.entry, copy.samples)._replace(excerpt=copy.excerpt) for copy in copies]


def write_features(
    data: AudioSet, encoder: Path | None, noises: Path | None, ctm: Path | None, options: FeatureOptions, out: Writer
) -> str:
    from asrkit.features.augment import create_augmenter  # It needs scipy.signal, which is slow to import.

    extractor = create_extractor(options, encoder)
    raw = extract(data, extractor, options, create_augmenter(data, noises, ctm, extractor.rate, options))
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
