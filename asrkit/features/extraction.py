"""From audio to raw features. Data directories, files, arrays and streams all go through `raw_features`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soxr

from asrkit.features.extractor import Extractor
from asrkit.features.frames import never_blank, samples_per_frame
from asrkit.features.frontend import create_extractor
from asrkit.features.normalised import RawFeatures, write_normalised
from asrkit.features.options import FeatureOptions
from asrkit.features.speech import audible, band_powers, detect_speech
from asrkit.features.store import Entry, entry_of
from asrkit.formats.audio import by_recording, read_utterances
from asrkit.formats.datadir import Utterance
from asrkit.formats.options import AudioOptions
from asrkit.formats.placement import place_of
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.errors import InputError, counting
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.progress import Tally
from asrkit.runtime.staging import Writer

if TYPE_CHECKING:  # Only training makes copies.
    from asrkit.features.copies import Copier, CopySources

_RECORDINGS_PER_TASK = 16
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
    if not kept.all():
        spread = np.zeros((len(kept), extractor.dimensions), np.float32)
        spread[kept] = frames
        frames = spread
    return RawFeatures(entry, frames, has_speech, powers=powers)


def _without_gaps(samples: FloatArray, kept: BoolArray, rate: int) -> FloatArray:
    """The samples of the frames that are kept. They are joined, because an encoder gains from context across pauses."""
    if kept.all():
        return samples
    hop = samples_per_frame(rate)
    return samples[: len(kept) * hop].reshape(-1, hop)[kept].ravel()


def extract(
    utterances: list[Utterance],
    extractor: Extractor,
    options: FeatureOptions,
    audio: AudioOptions,
    executor: Executor,
    tally: Tally,
    copier: "Copier | None" = None,
) -> Iterator[RawFeatures]:
    """Features of each usable utterance at each speed. Copies at other speeds count as other speakers."""
    piped = [utterance.name for utterance in utterances if utterance.source.endswith("|")]
    if piped and not audio.allow_pipes:
        raise InputError(
            f'{tally.source}/wav.scp: "{piped[0]}" is a shell command. If you trust it, add --allow-pipes.'
        )
    recordings = by_recording(utterances)
    task_size = min(_RECORDINGS_PER_TASK, 1 + len(recordings) // (4 * executor.jobs))
    job = _Job(extractor, options, audio, copier)
    for outcomes in executor.map(_Job.run, job, batches(recordings, task_size), "Features"):
        for utterance, outcome in outcomes:
            if isinstance(outcome, str):
                tally.skip(utterance.name, outcome)
            else:
                tally.done += 1
                yield from outcome


def write_features(
    utterances: list[Utterance],
    encoder: Path | None,
    sources: "CopySources",
    options: FeatureOptions,
    audio: AudioOptions,
    executor: Executor,
    tally: Tally,
    out: Writer,
) -> str:
    from asrkit.features.copies import create_copier

    extractor = create_extractor(options, encoder)
    copier = create_copier(utterances, sources, extractor.rate, options, audio)
    raw = extract(utterances, extractor, options, audio, executor, tally, copier)
    cmvn = options.cmvn or extractor.usual_cmvn
    features = write_normalised(tally.checked(raw), tally.source, extractor, cmvn, out)
    skipped = [entry_of(utterance) for utterance in utterances if utterance.name in tally.failures]
    places = {utterance.name: place for utterance in utterances if (place := place_of(utterance))}
    replace(features, skipped=skipped, places=places).save_index(out)
    return f"{tally.close()}; {len(features.values)} frames, {counting(len(features.speakers), 'speaker')}"


@dataclass(frozen=True)
class _Job:
    extractor: Extractor
    options: FeatureOptions
    audio: AudioOptions
    copier: "Copier | None"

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
        if not self.copier:
            return []
        copies = self.copier.copies(entry_of(utterance), samples)
        return [self._raw(copy.entry, copy.samples)._replace(excerpt=copy.excerpt) for copy in copies]

    def _raw(self, entry: Entry, samples: FloatArray) -> RawFeatures:
        return raw_features(entry, samples, self.extractor, self.options.seed, self.options.detect_speech)
