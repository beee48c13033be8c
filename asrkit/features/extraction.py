"""From audio to features. Data directories, files, arrays and streams all go through `raw_features`, and then CMVN."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import soxr

from asrkit.audio import Audio, by_recording, map_utterances
from asrkit.features.cmvn import CmvnStats, UtteranceStats, pool_stats
from asrkit.features.extractor import Extractor
from asrkit.features.frames import Frames, Rows, blank, never_blank, runs_of, samples_per_frame
from asrkit.features.frontend import FrontEnd
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt, FeatureSet, entry_of
from asrkit.features.vad import audible, band_powers, detect_speech
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import BoolArray, FloatArray, offsets_of
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.progress import Tally

if TYPE_CHECKING:  # Only training makes copies.
    from asrkit.features.augment import Augmenter

_RECORDINGS_PER_TASK = 16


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
    utterances: list[Utterance],
    extractor: Extractor,
    options: FeatureOptions,
    audio: AudioOptions,
    executor: Executor,
    tally: Tally,
    augmenter: "Augmenter | None" = None,
) -> Iterator[RawFeatures]:
    """Features of each usable utterance at each speed. Copies at other speeds count as other speakers."""
    piped = [utterance.name for utterance in utterances if utterance.source.endswith("|")]
    if piped and not audio.allow_pipes:
        raise InputError(
            f'{tally.source}/wav.scp: "{piped[0]}" is a shell command. If you trust it, add --allow-pipes.'
        )
    recordings = by_recording(utterances)
    task_size = min(_RECORDINGS_PER_TASK, 1 + len(recordings) // (4 * executor.jobs))
    job = _Job(extractor, options, audio, augmenter)
    for outcomes in executor.map(_Job.run, job, batches(recordings, task_size), "Features"):
        for name, outcome in outcomes:
            if isinstance(outcome, InputError):
                tally.skip(name, outcome)
            else:
                tally.done += 1
                yield from outcome


@dataclass(frozen=True)
class _Job:
    extractor: Extractor
    options: FeatureOptions
    audio: AudioOptions
    augmenter: "Augmenter | None"

    def run(self, recordings: Sequence[list[Utterance]]) -> list[tuple[str, list[RawFeatures] | InputError]]:
        utterances = [utterance for group in recordings for utterance in group]
        return list(map_utterances(self._features, utterances, self.extractor.rate, self.audio))

    def _features(self, utterance: Utterance, audio: Audio) -> list[RawFeatures]:
        """At each speed, and then of each training copy."""
        samples, rate = audio
        if len(samples) < 3 * samples_per_frame(rate):
            raise InputError(f"{utterance.source}: is empty, or shorter than three frames. Record it again.")
        entry = entry_of(utterance)
        features = []
        for speed in dict.fromkeys(self.options.speeds):
            if speed == 1:
                features.append(self._raw(entry, samples))
            else:
                sped = Entry(f"sp{speed:g}-{entry.name}", f"sp{speed:g}-{entry.speaker}", entry.words)
                features.append(self._raw(sped, soxr.resample(samples, rate * speed, rate)))
        copies = self.augmenter.copies(entry, samples) if self.augmenter else []
        return features + [self._raw(copy.entry, copy.samples)._replace(excerpt=copy.excerpt) for copy in copies]

    def _raw(self, entry: Entry, samples: FloatArray) -> RawFeatures:
        return raw_features(entry, samples, self.extractor, self.options.seed, self.options.detect_speech)
