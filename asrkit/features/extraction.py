"""From audio to features. Data directories, files, arrays and streams all go through `raw_features`, and then CMVN."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import soxr

from asrkit.audio import Audio, AudioSet
from asrkit.features.cmvn import CmvnStats, UtteranceStats, pool_stats
from asrkit.features.extractor import Extractor
from asrkit.features.frames import Frames, Rows, blank, never_blank, runs_of, samples_per_frame
from asrkit.features.frontend import FrontEnd
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt, FeatureSet, entry_of
from asrkit.features.vad import audible, band_powers, detect_speech
from asrkit.io.kaldi.datadir import Utterance
from asrkit.runtime.arrays import BoolArray, FloatArray, offsets_of
from asrkit.runtime.errors import InputError

if TYPE_CHECKING:  # Only training makes copies.
    from asrkit.features.augment import Augmenter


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
    kept = speech if has_speech else audible(powers)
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
