"""From audio to features. Data directories, files, arrays and streams all go through `raw_features`, and then CMVN."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import soxr

from asrkit.audio import by_recording, read_utterances
from asrkit.features.cmvn import CmvnStats, UtteranceStats, pool_stats
from asrkit.features.extractor import Extractor
from asrkit.features.frames import blank, never_blank, runs_of, samples_per_frame
from asrkit.features.frontend import FrontEnd
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt, FeatureSet, entry_of
from asrkit.features.vad import audible, band_powers, detect_speech
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import BoolArray, FloatArray, blocks, offsets_of
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.progress import Tally

if TYPE_CHECKING:  # Only training makes copies.
    from asrkit.features.augment import Augmenter

_RECORDINGS_PER_TASK = 16
_FRAMES_PER_BLOCK = 4096


class RawFeatures(NamedTuple):
    """An utterance's frames [T, D] before normalisation. If no speech was detected, only digital silence is blank.

    `powers` [T, bands] is the coarse spectrum that speech detection went by.
    """

    entry: Entry
    frames: FloatArray
    has_speech: bool = True
    excerpt: Excerpt | None = None
    powers: FloatArray | None = None

    def stats(self) -> UtteranceStats:
        runs = [CmvnStats.of(self.frames[run]) for run in runs_of(~blank(self.frames))]
        pooled = CmvnStats.pooled(runs) if runs else None
        return UtteranceStats(self.entry.name, self.entry.speaker, self.has_speech, pooled)


# An utterance's features at each speed, or why it has none.
_Outcome = tuple[Utterance, list[RawFeatures] | str]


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
    frames = never_blank(extractor.extract(_without_gaps(samples, kept, extractor.rate), seed))
    return RawFeatures(entry, frames if kept.all() else _spread(frames, kept), has_speech, powers=powers)


def _spread(frames: FloatArray, kept: BoolArray) -> FloatArray:
    """[T, D] with `frames` in the rows that are `kept` [T]. An hour's are a gigabyte, so they shrink as it fills."""
    frames = np.require(frames, requirements=["C_CONTIGUOUS", "OWNDATA"])
    spread = np.zeros((len(kept), frames.shape[1]), np.float32)
    places = np.flatnonzero(kept)
    for part in reversed(list(blocks(len(places), _FRAMES_PER_BLOCK))):
        spread[places[part]] = frames[part]
        frames.resize((part.start, frames.shape[1]), refcheck=False)
    return spread


def _without_gaps(samples: FloatArray, kept: BoolArray, rate: int) -> FloatArray:
    """The samples of the frames that are kept. They are joined, because an encoder gains from context across pauses."""
    if kept.all():
        return samples
    hop = samples_per_frame(rate)
    return samples[: len(kept) * hop].reshape(-1, hop)[kept].ravel()


def in_memory(utterances: Sequence[RawFeatures], like: FrontEnd) -> FeatureSet:
    """Normalise raw features as a model's were, backing off to its training speakers where there is little speech."""
    values = np.vstack([raw.frames for raw in utterances])
    offsets = offsets_of([len(raw.frames) for raw in utterances])
    for own, start, stop in zip(normalisers(utterances, like), offsets, offsets[1:]):
        own.normalise(values[start:stop])
    return FeatureSet("the audio", like, [raw.entry for raw in utterances], values, offsets)


def normalisers(utterances: Sequence[RawFeatures], like: FrontEnd) -> list[CmvnStats]:
    """The statistics by which `in_memory` normalises each utterance."""
    stats, _ = pool_stats([raw.stats() for raw in utterances], like.cmvn, like.dimensions)
    if like.cmvn != "speaker":
        return stats
    return [own.backed_off(like.typical, like.extractor.has_energy) for own in stats]


def normalised_frames(batch: Sequence[RawFeatures], like: FrontEnd) -> list[FloatArray]:
    """As `in_memory`, for each utterance in turn. One without speech gets no frames."""
    spoken = [raw for raw in batch if raw.has_speech]
    frames = {raw.entry.name: raw.frames for raw in spoken}
    if spoken and like.cmvn != "none":
        features = in_memory(spoken, like)
        frames = {entry.name: features.frames(u) for u, entry in enumerate(features.entries)}
    return [frames.get(raw.entry.name, raw.frames[:0]) for raw in batch]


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
        for utterance, outcome in outcomes:
            if isinstance(outcome, str):
                tally.skip(utterance.name, outcome)
            else:
                tally.done += 1
                yield from outcome


@dataclass(frozen=True)
class _Job:
    extractor: Extractor
    options: FeatureOptions
    audio: AudioOptions
    augmenter: "Augmenter | None"

    def run(self, recordings: Sequence[list[Utterance]]) -> list[_Outcome]:
        outcomes: list[_Outcome] = []
        for group in recordings:
            for utterance, audio in read_utterances(group, self.extractor.rate, self.audio):
                if isinstance(audio, InputError):
                    outcomes.append((utterance, str(audio)))
                    continue
                try:
                    features = self._at_each_speed(audio.samples, utterance)
                    features += self._of_copies(audio.samples, utterance)
                    outcomes.append((utterance, features))
                except InputError as error:
                    outcomes.append((utterance, str(error)))
        return outcomes

    def _at_each_speed(self, samples: FloatArray, utterance: Utterance) -> list[RawFeatures]:
        rate = self.extractor.rate
        if len(samples) < 3 * samples_per_frame(rate):
            raise InputError(f"{utterance.source}: is empty, or shorter than three frames. Record it again.")
        copies = []
        for speed in dict.fromkeys(self.options.speeds):
            entry = entry_of(utterance)
            copy = samples
            if speed != 1:
                entry = Entry(f"sp{speed:g}-{entry.name}", f"sp{speed:g}-{entry.speaker}", entry.words)
                copy = soxr.resample(samples, rate * speed, rate)
            copies.append(self._raw(entry, copy))
        return copies

    def _of_copies(self, samples: FloatArray, utterance: Utterance) -> list[RawFeatures]:
        if not self.augmenter:
            return []
        copies = self.augmenter.copies(entry_of(utterance), samples)
        return [self._raw(copy.entry, copy.samples)._replace(excerpt=copy.excerpt) for copy in copies]

    def _raw(self, entry: Entry, samples: FloatArray) -> RawFeatures:
        return raw_features(entry, samples, self.extractor, self.options.seed, self.options.detect_speech)
