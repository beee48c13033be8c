"""The audio that a bundle's commands are pointed at: files, folders of them, or data directories."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from asrkit.audio import AudioSet, attempt, by_recording, read_utterances
from asrkit.corpora.folders import read_beside, read_folder
from asrkit.corpora.naming import bare_stem, distinct
from asrkit.features.extraction import RawFeatures, extract, normalised_frames
from asrkit.features.frames import Frames
from asrkit.features.frontend import FrontEnd
from asrkit.features.options import FeatureOptions
from asrkit.inference.channels import Judge, on_own_channels
from asrkit.inference.outputs import Output, Result, transcript_result
from asrkit.inference.transcription import AnyTranscriber
from asrkit.io.kaldi.datadir import Utterance, key, read_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, grouped
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally, track

_UTTERANCES_PER_GROUP = 1000
_FRAMES_PER_JOB = 2000  # In a batch. Its results are written, so an interruption loses seconds.


class Sources:
    """Outside a data directory each audio file is its own speaker, unless they are all of `one_speaker`.

    With `text_beside`, each has the words of any transcript beside it, from its `speech_tier` if that is named.
    With `scripts`, captions and plain text each stay one utterance, a `Script`.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        reading: AudioOptions,
        executor: Executor,
        strict: bool,
        one_speaker: bool = False,
        text_beside: bool = False,
        speech_tier: str | None = None,
        scripts: bool = False,
    ) -> None:
        if not any(path.exists() for path in paths):
            raise InputError(f"{listing(map(str, paths))}: no such file or folder. Check the path.")
        found = [(path, _utterances_at(path, text_beside, one_speaker, speech_tier, scripts)) for path in paths]
        located = _told_apart([(path, one) for path, utterances in found for one in utterances])
        self._paths = paths
        self.reading = reading
        self.executor = replace(executor, shows_progress=False)
        self.tally = Tally(paths[0] if len(paths) == 1 else "the audio", strict or len(located) == 1)
        self.utterances = [utterance for path, utterance in located if path.exists()]
        self._named = {one.name: one.source for path, one in located if not path.is_dir()}
        for path, utterance in located:
            if not path.exists():
                self.tally.skip(utterance.name, f"{path}: no such file or folder. Check the path.")

    @property
    def mirror(self) -> dict[str, Path]:
        """Where each recording of a folder lies below the folders that were given, without its suffix."""
        folders = {path.absolute() for path in self._paths if path.is_dir() and not (path / "wav.scp").exists()}
        root = os.path.commonpath(map(os.path.abspath, folders)) if folders else ""
        audio = [Path(one.source) for one in self.utterances if not folders.isdisjoint(Path(one.source).parents)]
        return {str(path): Path(os.path.relpath(path, root)).with_name(bare_stem(path)) for path in audio}

    def find_channels(self, rate: int, judge: Judge) -> None:
        """Where each speaker of a recording has a channel, put their utterances on it."""
        groups = [on_own_channels(group, rate, self.reading, judge) for group in by_recording(self.utterances)]
        if any(one.channel is not None for group in groups for one in group):
            self.utterances = [one for group in groups for one in group]
            named = set(self._named.values())
            self._named |= {one.name: one.source for one in self.utterances if one.source in named}

    def sample(self, rate: int, seconds: float) -> Iterator[tuple[Utterance, FloatArray]]:
        """So much of the audio that can be read, from recordings in a fixed, shuffled order."""
        groups = by_recording(self.utterances)
        wanted = round(seconds * rate)
        for index in np.random.default_rng(0).permutation(len(groups)):
            for utterance, audio in read_utterances(groups[index], rate, self.reading):
                if not isinstance(audio, InputError) and len(audio.samples) > rate / 10:
                    yield utterance, audio.samples[:wanted]
                    wanted -= len(audio.samples)
                if wanted < rate:
                    return

    def transcripts(self, text: str | None) -> dict[str, Sequence[str]]:
        """Keep only the utterances that have words, and return those. `text` is the words of a single recording."""
        given = self.utterances
        if text is not None and len(given) > 1:
            raise UsageError(f"--text is the words of one recording, and there are {len(given)}. Leave it out.")
        if text is not None:
            given = [replace(given[0], words=tuple(text.split()))]
        self.utterances = [utterance for utterance in given if utterance.words is not None]
        if not self.utterances:
            raise UsageError(
                "each recording needs its words. Give --text, a .txt file beside each recording, "
                "or a data directory with `text`."
            )
        for utterance in given:
            if utterance.words is None:
                self.tally.skip(utterance.name, "it has no transcript. Put one beside the audio, or in `text`.")
        return {utterance.name: utterance.words or () for utterance in self.utterances}

    def transcribe(self, transcriber: AnyTranscriber, output: Output) -> None:
        results = (
            transcript_result(raw.entry.name, transcript)
            for batch in self._batches(transcriber.front_end, "Transcribing", bool(transcriber.adapters))
            for raw, transcript in zip(batch, transcriber.transcribe(batch))
        )
        self._write(results, output)

    def apply(
        self, front_end: FrontEnd, task: Callable[[RawFeatures, Frames], Result], label: str, output: Output
    ) -> None:
        """Write the task's result for each utterance. It also gets normalised features, or none for silence."""

        def results() -> Iterator[Result]:
            for batch in self._batches(front_end, label):
                items = list(zip(batch, normalised_frames(batch, front_end)))
                for raw, result in zip(batch, self.executor.map(lambda task, item: attempt(task, *item), task, items)):
                    if isinstance(result, InputError):
                        self.tally.done -= 1
                        self.tally.skip(raw.entry.name, result)
                    else:
                        yield result

        self._write(results(), output)

    def _write(self, results: Iterator[Result], output: Output) -> None:
        """Once all results are written, fail if most utterances did, or any file that the user named."""
        output.write_all(self.utterances, results)
        self.tally.close()
        if failed := [name for name in self._named if name in self.tally.failures]:
            first = self.tally.failures[failed[0]]
            raise InputError(f"there is no result for {listing(failed)}. The rest are done. The first was {first}")

    def _batches(self, front_end: FrontEnd, label: str, adapts: bool = False) -> Iterator[list[RawFeatures]]:
        """Raw features, a few at a time, each batch in the order given, and with whole speakers where that matters."""
        by_speaker = adapts or front_end.cmvn == "speaker"
        options = FeatureOptions(rate=front_end.rate)
        owners = {one.name: one.speaker if by_speaker else one.name for one in self.utterances}
        order = {name: index for index, name in enumerate(owners)}
        awaited: dict[str, set[str]] = {}
        for name, owner in owners.items():
            awaited.setdefault(owner, set()).add(name)
        extracted = (
            raw
            for group in _groups(self.utterances, owners)
            for raw in extract(AudioSet(group, self.reading, self.executor, self.tally), front_end.extractor, options)
        )

        batch: list[RawFeatures] = []
        frames = 0
        for raw in track(extracted, label, len(owners)):
            batch.append(raw)
            frames += len(raw.frames)
            awaited[owners[raw.entry.name]].discard(raw.entry.name)
            is_full = frames >= _FRAMES_PER_JOB * self.executor.jobs
            if is_full and all(awaited[owners[one.entry.name]] <= self.tally.failures.keys() for one in batch):
                yield sorted(batch, key=lambda one: order[one.entry.name])
                batch = []
                frames = 0
        yield sorted(batch, key=lambda one: order[one.entry.name])


def _groups(utterances: list[Utterance], owners: dict[str, str]) -> Iterable[list[Utterance]]:
    """Bounded groups that each have all the utterances of their owners."""
    counts = Counter(owners.values())
    totals = accumulate(counts.values(), initial=0)
    numbers = {owner: before // _UTTERANCES_PER_GROUP for owner, before in zip(counts, totals)}
    return grouped((numbers[owners[one.name]], one) for one in utterances).values()


def _told_apart(located: list[tuple[Path, Utterance]]) -> list[tuple[Path, Utterance]]:
    """Namesakes get the folders in which they differ before their names, or else their suffixes, or else numbers."""
    counts = Counter(utterance.name for _, utterance in located)
    if len(counts) == len(located):
        return located
    places = [path.absolute() for path, _ in located]
    folders = [path if path.is_dir() else path.parent for path in places]
    common = os.path.commonpath([folder for folder, (_, one) in zip(folders, located) if counts[one.name] > 1])
    in_folder = Counter((folder, one.name) for folder, (_, one) in zip(folders, located))
    renamed = []
    for folder, (path, one) in zip(folders, located):
        if counts[one.name] > 1:
            prefix = "".join(f"{key(part)}-" for part in folder.relative_to(common).parts)
            suffix = path.suffix if in_folder[folder, one.name] > 1 else ""
            recording = one.recording and prefix + one.recording + suffix
            one = replace(one, name=prefix + one.name + suffix, recording=recording)
        renamed.append(one)
    names = distinct([one.name for one in renamed])
    return [(path, replace(one, name=name)) for (path, _), one, name in zip(located, renamed, names)]


def _utterances_at(path: Path, with_text: bool, one_speaker: bool, tier: str | None, scripts: bool) -> list[Utterance]:
    if (path / "wav.scp").exists():
        return read_data(path)
    found = []
    if path.is_dir():
        found = read_folder(path, with_text, tier, scripts)
    elif with_text and path.exists():
        found = read_beside(path, tier, scripts)
    found = found or [Utterance(key(bare_stem(path)), str(path), "")]
    if piped := [one.source for one in found if one.source.endswith("|")]:
        raise InputError(f'{piped[0]}: a name that ends in "|" would be taken for a command. Rename it.')
    if one_speaker:
        return [replace(one, speaker="speaker") for one in found]
    return [one if one.recording else replace(one, speaker=one.source) for one in found]
