"""Folders of audio, with or without a transcript for each recording."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from asrkit.corpora.files import is_audio, recordings, users_files
from asrkit.corpora.naming import bare_stem, distinct, places, recording_names, speaker_of
from asrkit.corpora.pairing import choose_transcript, find_transcripts
from asrkit.corpora.transcripts import KINDS, Transcript, is_transcript
from asrkit.io.kaldi.datadir import Utterance, key
from asrkit.io.labels.cues import Cue
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

_AT_ONCE_SECONDS = 0.5


@dataclass(frozen=True)
class Script(Utterance):
    """A whole recording with the turns of its text, for alignment to place."""

    turns: tuple[Cue, ...] = ()


def read_folder(
    folder: Path, with_transcripts: bool, tier: str | None = None, scripts: bool = False
) -> list[Utterance]:
    """The utterances of all the audio below `folder`. There is at least one, and their names are distinct.

    Without transcripts, each recording is one utterance, and its own speaker. With them, a timed transcript gives one
    for each segment, and a recording that has none is left out. A warning names every file that is not used.
    With `scripts`, captions and plain text give a `Script`, since their times are only hints.
    """
    root = folder.absolute()
    files = users_files(root)
    audio = recordings(files)
    if not audio:
        raise InputError(f"{folder}: holds no audio, and is not a data directory. Check the path.")
    if not with_transcripts:
        report_unused(root, set(files) - set(audio), audio)
        return [Utterance(name, str(path), name) for path, name in recording_names(root, audio).items()]
    found = find_transcripts(root, audio, files, tier)
    if not found:
        raise InputError(f"{folder}: has no audio with a transcript of the same name ({KINDS}). Add them.")
    chosen = [choose_transcript(rivals, for_training=False) for rivals in found.values()]
    report_unused(root, set(files) - set(found) - {one.path for one in chosen}, audio)
    return read_transcribed(root, chosen, strict=False, scripts=scripts)


def read_beside(audio: Path, tier: str | None = None, scripts: bool = False) -> list[Utterance]:
    """The utterances of one recording, by the transcript beside it. There are none if it has no transcript."""
    audio = audio.absolute()
    if not audio.is_file():
        raise InputError(f"{audio}: no such file. Check the path.")
    files = [path for path in sorted(audio.parent.iterdir()) if not path.name.startswith(".")]
    stem = bare_stem(audio)
    namesakes = recordings(path for path in files if bare_stem(path).casefold().startswith(stem.casefold()))
    others = [path for path in namesakes if bare_stem(path) != stem]
    texts = [path for path in files if is_transcript(path) and path.is_file()]
    rivals = find_transcripts(audio.parent, [audio, *others], texts, tier).get(audio)
    return _cut(choose_transcript(rivals, for_training=False), key(stem), (), scripts) if rivals else []


def read_transcribed(
    root: Path, transcripts: Sequence[Transcript], strict: bool, scripts: bool = False
) -> list[Utterance]:
    """The utterances of recordings below `root`. One whose transcript is broken is skipped, unless most are."""
    audio = [one.audio for one in transcripts]
    name_of = recording_names(root, audio)
    place_of = places(root, audio)
    tally = Tally(root, strict)
    utterances = []
    for one in transcripts:
        try:
            utterances += _cut(one, name_of[one.audio], place_of[one.audio].folders, scripts)
            tally.done += 1
        except InputError as error:
            tally.skip(name_of[one.audio], error)
    tally.close()
    if any(one.recording for one in utterances) and not scripts:
        utterances = [replace(one, recording=one.recording or one.name) for one in utterances]
    names = distinct([one.name for one in utterances])
    return [replace(one, name=name) for one, name in zip(utterances, names)]


def _cut(transcript: Transcript, name: str, folders: Sequence[str], scripts: bool) -> list[Utterance]:
    """An utterance for each segment of the recording `name`. One whose path names no speaker is its own."""
    segments = transcript.segments
    speaker = speaker_of(transcript.audio, folders)
    if {key(segment.text).casefold() for segment in segments} == {speaker.casefold()}:
        speaker = speaker_of(transcript.audio, folders, [speaker])  # The folder or the file is named after its words.
    whole = Utterance(name, str(transcript.audio), speaker or name, text_source=str(transcript.path))
    if scripts and (turns := transcript.turns) and not _speak_at_once(turns):
        words = tuple(word for turn in turns for word in turn.text.split())
        return [Script(**vars(replace(whole, words=words)), turns=tuple(turns))]
    utterances = []
    for index, segment in enumerate(segments, 1):
        one = replace(whole, speaker=key(segment.speaker) or whole.speaker, words=tuple(segment.text.split()))
        if segment.end < math.inf:
            one = replace(one, name=f"{name}-{index:04}", recording=name, start=segment.start, end=segment.end)
        utterances.append(one)
    return utterances


def _speak_at_once(turns: Sequence[Cue]) -> bool:
    """Whether the cues of two speakers overlap, so that their words are in no one order."""
    return any(
        turn.speaker != after.speaker and turn.start < after.start < turn.end - _AT_ONCE_SECONDS
        for turn, after in pairwise(turns)
    )


def report_unused(root: Path, unused: Iterable[Path], audio: Sequence[Path]) -> None:
    """Count and name the files, by the reason why they are not used. `audio` is the distinct recordings."""
    kinds = defaultdict(list)
    distinct_audio = set(audio)
    for path in sorted(unused):
        if path in distinct_audio:
            kind = "recording(s) with no transcript"
        elif is_transcript(path):
            kind = "text file(s) that no recording needs"
        elif is_audio(path):
            kind = "file(s) with the name of other audio"
        else:
            kind = "file(s) that are neither audio nor transcripts"
        kinds[kind].append(os.path.relpath(path, root))
    for kind, names in kinds.items():
        log.warning("%s: left out %d %s: %s", root, len(names), kind, listing(names))
