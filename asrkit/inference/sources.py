"""The audio that a bundle's commands are pointed at: files, folders of them, or data directories."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from asrkit.features.extraction import RawFeatures, extract, normalised_frames
from asrkit.features.frames import to_seconds
from asrkit.features.frontend import FrontEnd
from asrkit.features.options import FeatureOptions
from asrkit.formats.datadir import Utterance, name_from, read_data
from asrkit.formats.options import AudioOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally

Result = TypeVar("Result")
_UTTERANCES_PER_BATCH = 1000
_FRAMES_PER_BATCH = 200_000


@dataclass(frozen=True)
class Sources:
    """Utterances, with how to read them. Namesakes are told apart by trailing spaces, which no real name has."""

    utterances: list[Utterance]
    reading: AudioOptions
    executor: Executor
    tally: Tally

    @classmethod
    def of_audio(
        cls, paths: Sequence[Path], reading: AudioOptions, executor: Executor, strict: bool, one_speaker: bool = False
    ) -> "Sources":
        """Outside a data directory each audio file is its own speaker, unless they are all of `one_speaker`."""
        utterances = _gather(paths, with_transcripts=False, one_speaker=one_speaker)
        return cls(utterances, reading, executor, _tally(paths, utterances, strict))

    @classmethod
    def with_transcripts(
        cls, paths: Sequence[Path], text: str | None, reading: AudioOptions, executor: Executor, strict: bool
    ) -> "Sources":
        """`text` is the words of a single recording. Without it, they are looked for beside the audio."""
        utterances = _gather(paths, with_transcripts=text is None, one_speaker=False)
        if text is not None and len(utterances) > 1:
            raise UsageError(f"--text is the words of one recording, and there are {len(utterances)}. Leave it out.")
        if text is not None:
            utterances = [replace(utterances[0], words=tuple(text.split()))]
        transcribed = [utterance for utterance in utterances if utterance.words is not None]
        if not transcribed:
            raise UsageError(
                "each recording needs its words. Give --text, a .txt file beside each recording, "
                "or a data directory with `text`."
            )
        tally = _tally(paths, utterances, strict)
        for utterance in utterances:
            if utterance.words is None:
                tally.skip(utterance.name, "it has no transcript. Put one beside the audio, or in `text`.")
        return cls(transcribed, reading, executor, tally)

    def batches(self, front_end: FrontEnd) -> Iterator[list[RawFeatures]]:
        """Raw features of whole speakers, a bounded number at a time, each batch in the order given."""
        options = FeatureOptions(rate=front_end.rate)
        for utterances in self._whole_speakers():
            extracted = extract(utterances, front_end.extractor, options, self.reading, self.executor, self.tally)
            yield from _bounded(utterances, extracted, self.tally)
        self.tally.close()

    def _whole_speakers(self) -> Iterator[list[Utterance]]:
        speakers: dict[str, list[int]] = {}
        for index, utterance in enumerate(self.utterances):
            speakers.setdefault(utterance.speaker, []).append(index)
        groups: list[list[int]] = [[]]
        for members in speakers.values():
            if len(groups[-1]) >= _UTTERANCES_PER_BATCH:
                groups.append([])
            groups[-1] += members
        for group in groups:
            yield [self.utterances[index] for index in sorted(group)]

    def apply(
        self, front_end: FrontEnd, task: Callable[[RawFeatures, FloatArray], Result], label: str
    ) -> Iterator[tuple[str, float, Result]]:
        """Each utterance's name, duration and result. The task also gets normalised features, or none for silence."""

        def attempt(_: None, item: tuple[RawFeatures, FloatArray]) -> Result | InputError:
            raw, features = item
            try:
                return task(raw, features)
            except InputError as error:
                return error

        for batch in self.batches(front_end):
            items = list(zip(batch, normalised_frames(batch, front_end)))
            for raw, result in zip(batch, self.executor.map(attempt, None, items, label)):
                if isinstance(result, InputError):
                    self.tally.done -= 1
                    self.tally.skip(raw.entry.name, result)
                else:
                    yield raw.entry.name, to_seconds(len(raw.frames)), result
        self.tally.close()


def _bounded(
    utterances: list[Utterance], extracted: Iterator[RawFeatures], tally: Tally
) -> Iterator[list[RawFeatures]]:
    """Hand on what has been extracted whenever there is much of it, and it holds only whole speakers."""
    order = {utterance.name: index for index, utterance in enumerate(utterances)}
    awaited: dict[str, set[str]] = {}
    for utterance in utterances:
        awaited.setdefault(utterance.speaker, set()).add(utterance.name)
    batch: list[RawFeatures] = []
    frames = 0
    for raw in extracted:
        batch.append(raw)
        frames += len(raw.frames)
        awaited[raw.entry.speaker].discard(raw.entry.name)
        if frames < _FRAMES_PER_BATCH:
            continue
        speakers = {one.entry.speaker for one in batch}
        if all(awaited[speaker] <= tally.failures.keys() for speaker in speakers):
            yield sorted(batch, key=lambda one: order[one.entry.name])
            batch = []
            frames = 0
    yield sorted(batch, key=lambda one: order[one.entry.name])


def _gather(paths: Sequence[Path], with_transcripts: bool, one_speaker: bool) -> list[Utterance]:
    if len(paths) == 1 and not paths[0].exists():
        raise InputError(f"{paths[0]}: no such file or folder. Check the path.")
    utterances: dict[str, Utterance] = {}
    for path in paths:
        for utterance in _utterances_at(path, with_transcripts, one_speaker):
            name = utterance.name
            while name in utterances:
                name += " "
            utterances[name] = replace(utterance, name=name)
    return list(utterances.values())


def _utterances_at(path: Path, with_transcripts: bool, one_speaker: bool) -> list[Utterance]:
    if (path / "wav.scp").exists():
        return read_data(path)
    found = []
    if path.is_dir() or (with_transcripts and path.exists()):
        from asrkit.corpora.folders import read_beside, read_folder  # Slow to import, for one short file.

        found = read_folder(path, with_transcripts) if path.is_dir() else read_beside(path)

    utterances = []
    for utterance in found or [Utterance(name_from(path), str(path), "")]:
        if utterance.source.endswith("|"):
            raise InputError(f'{utterance.source}: a name that ends in "|" would be taken for a command. Rename it.')
        if one_speaker:
            utterance = replace(utterance, speaker="speaker")
        elif not utterance.recording:
            utterance = replace(utterance, speaker=utterance.source)
        utterances.append(utterance)
    return utterances


def _tally(paths: Sequence[Path], utterances: list[Utterance], strict: bool) -> Tally:
    source = paths[0] if len(paths) == 1 else "the audio"
    return Tally(source, strict or len(utterances) == 1)
