"""Folders of audio, with or without a transcript for each recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrkit.corpora.files import bare_stem, is_audio, recordings, users_files, warn_left_out
from asrkit.corpora.naming import distinct, key, places, recording_names, speaker_of
from asrkit.corpora.pairing import is_transcript, pair, read_lists
from asrkit.corpora.transcripts import Segment, read_transcript
from asrkit.formats.datadir import Utterance
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import Tally

KINDS = ".txt, .lab, .TextGrid, .eaf, .srt or .vtt"


def read_folder(folder: Path, with_transcripts: bool, tier: str | None = None, strict: bool = False) -> list[Utterance]:
    """The utterances of all the audio below `folder`. There is at least one, and their names are distinct.

    Without transcripts, each recording is one utterance. With them, a timed transcript gives one for each segment,
    and a recording that has none is left out with a warning.
    """
    root = folder.absolute()
    files = users_files(root)
    audio = recordings(files)
    if not audio:
        raise InputError(f"{folder}: holds no audio, and is not a data directory. Check the path.")
    warn_left_out(root, set(filter(is_audio, files)) - set(audio), "file(s) with the name of other audio")
    if not with_transcripts:
        return list(whole_recordings(root, audio).values())
    transcripts = Transcripts.find(root, audio, files)
    if not transcripts.audio:
        raise InputError(f"{folder}: has no audio with a transcript of the same name ({KINDS}). Add them.")
    warn_left_out(root, set(audio) - set(transcripts.audio), "recording(s) with no transcript")
    return transcripts.read(tier, strict)


def read_beside(audio: Path, tier: str | None = None) -> list[Utterance]:
    """The utterances of one recording, by the transcript beside it. There are none if it has no transcript."""
    audio = audio.absolute()
    if not audio.is_file():
        raise InputError(f"{audio}: no such file. Check the path.")
    root = audio.parent
    files = [path for path in sorted(root.iterdir()) if not path.name.startswith(".")]
    stem = bare_stem(audio)
    namesakes = [path for path in recordings(files) if bare_stem(path).casefold().startswith(stem.casefold())]
    others = [path for path in namesakes if bare_stem(path) != stem]
    texts = [path for path in files if is_transcript(path) and path.is_file()]
    transcripts = Transcripts.find(root, [audio, *others], texts)
    if audio not in transcripts.audio:
        return []
    whole = whole_recordings(root, [audio])[audio]
    return transcripts.utterances(whole, tier)


def whole_recordings(root: Path, audio: Sequence[Path]) -> dict[Path, Utterance]:
    """Each recording as one utterance without words. One whose path names no speaker is its own."""
    place_of = places(root, audio)
    utterances = {}
    for path, name in recording_names(root, audio).items():
        speaker = speaker_of(path, place_of[path].folders)
        utterances[path] = Utterance(name, str(path), speaker or name)
    return utterances


@dataclass(frozen=True)
class Transcripts:
    """Where the words of the recordings below `root` are: in a file for each, or on the lines of lists."""

    root: Path
    paired: dict[Path, Path]
    listed: dict[Path, tuple[Path, tuple[str, ...]]]

    @classmethod
    def find(cls, root: Path, audio: Sequence[Path], files: Sequence[Path]) -> "Transcripts":
        paired = pair(root, audio, files)
        if len(paired) == len(audio):
            return cls(root, paired, {})
        listed = read_lists(audio, sorted(set(files) - set(paired.values())))
        return cls(root, paired, {path: line for path, line in listed.items() if path not in paired})

    @property
    def audio(self) -> list[Path]:
        return sorted([*self.paired, *self.listed])

    @property
    def files(self) -> set[Path]:
        return {*self.paired.values(), *(path for path, _ in self.listed.values())}

    def without(self, audio: set[Path]) -> "Transcripts":
        paired = {path: file for path, file in self.paired.items() if path not in audio}
        listed = {path: line for path, line in self.listed.items() if path not in audio}
        return Transcripts(self.root, paired, listed)

    def describe(self) -> str:
        kinds = Counter(path.suffix or path.name for path in self.files)
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(kinds.items()))
        return f"{len(self.audio)} recordings, with transcripts in {counts} file(s)"

    def utterances(self, whole: Utterance, tier: str | None) -> list[Utterance]:
        audio = Path(whole.source)
        if audio in self.paired:
            file = self.paired[audio]
            segments = read_transcript(file, audio, tier)
        else:
            file, words = self.listed[audio]
            segments = [Segment(words)]
        return _cut(replace(whole, text_source=str(file)), segments)

    def read(self, tier: str | None, strict: bool) -> list[Utterance]:
        """The utterances. A recording whose transcript is broken is skipped, unless most are."""
        tally = Tally(self.root, strict)
        utterances = []
        for whole in whole_recordings(self.root, self.audio).values():
            try:
                utterances += self.utterances(whole, tier)
                tally.done += 1
            except InputError as error:
                tally.skip(whole.name, error)
        tally.close()
        if any(utterance.recording for utterance in utterances):
            utterances = [replace(one, recording=one.recording or one.name) for one in utterances]
        names = distinct([utterance.name for utterance in utterances])
        return [replace(utterance, name=name) for utterance, name in zip(utterances, names)]


def _cut(whole: Utterance, segments: list[Segment]) -> list[Utterance]:
    utterances = []
    for index, segment in enumerate(segments, 1):
        utterance = replace(whole, speaker=key(segment.speaker) or whole.speaker, words=segment.words)
        text = key(" ".join(segment.words))
        if text.casefold() == utterance.speaker.casefold():  # The folder or the file is named after what it holds.
            utterance = replace(utterance, speaker=speaker_of(Path(whole.source), (), text) or whole.name)
        if segment.end is not None:
            name = f"{whole.name}-{index:04}"
            utterance = replace(utterance, name=name, recording=whole.name, start=segment.start, end=segment.end)
        utterances.append(utterance)
    return utterances
