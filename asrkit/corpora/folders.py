"""Folders of audio, and each recording's transcript: beside it, in a parallel tree or in a list."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

from asrkit.corpora.files import duration, is_audio, recordings, users_files
from asrkit.corpora.naming import bare_stem, distinct, is_kind, places, recording_names, speaker_of
from asrkit.corpora.transcripts import KINDS, PLAIN_SUFFIXES, TIMED_SUFFIXES, Transcript, is_transcript
from asrkit.io.kaldi.datadir import Utterance, key
from asrkit.io.kaldi.tables import read_table
from asrkit.io.labels.audacity import looks_like_label
from asrkit.io.labels.cues import Cue
from asrkit.io.labels.elan import read_media_names
from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

_SPEECH_TIER = "--speech-tier"  # The option of the commands that read a folder by these functions
_AT_ONCE_SECONDS = 0.5
_LONGEST_UNTIMED_SECONDS = 30  # Plain text comes first for a recording up to this long, and times beyond it.

# What may follow the recording's name: a language, as in talk.en.srt, or LibriTTS's .normalized.
_TRANSCRIPT_TAIL = r"\.([a-z]{2}(-\w{2,4})?|normalized|labels?|transcript)$"
_AUDIO_TAIL = "_mic1$"  # VCTK's main microphone
_LIST = r"(?i)(.*[\W_])?(trans|transcript(ion)?s?|text|prompts|sentences)([\W_].*)?"

_NAMESAKE, _BESIDE, _APART, _HEAPED, _LISTED = range(5)  # How far a transcript is from its recording
_Address = tuple[int, object, str]  # Such a distance, a place and a name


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
    found = find_transcripts(root, audio, files, tier, _SPEECH_TIER)
    if not found:
        raise InputError(f"{folder}: has no audio with a transcript of the same name ({KINDS}). Add them.")
    chosen = list(map(choose_transcript, found.values()))
    report_unused(root, set(files) - set(found) - {one.path for one in chosen}, audio)
    return read_transcribed(root, chosen, strict=False, scripts=scripts)


def read_beside(audio: Path, tier: str | None = None, scripts: bool = False) -> list[Utterance]:
    """The utterances of one recording, by the transcript beside it. There are none if it has no transcript."""
    audio = audio.absolute()
    stem = bare_stem(audio)
    files = [path for path in sorted(audio.parent.glob("[!.]*")) if bare_stem(path) != stem or is_transcript(path)]
    others = recordings(path for path in files if bare_stem(path).casefold().startswith(stem.casefold()))
    texts = [path for path in files if is_transcript(path) and path.is_file()]
    rivals = find_transcripts(audio.parent, [audio, *others], texts, tier, _SPEECH_TIER).get(audio)
    return _cut(choose_transcript(rivals), key(stem), (), scripts) if rivals else []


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


def find_transcripts(
    root: Path, audio: Sequence[Path], files: Sequence[Path], tier: str | None, flag: str = "--tier"
) -> dict[Path, list[Transcript]]:
    """The transcripts of each recording that has any, as far away as the nearest that is surely the user's own.

    A file that could be either of two recordings' is neither's.
    """
    owners: dict[_Address, set[Path]] = defaultdict(set)
    for path in audio:
        for address in (*_addresses(path, root), (_LISTED, (), bare_stem(path))):
            owners[address].add(path)
    audio_folders = {path.parent for path in audio}
    found: dict[Path, list[tuple[int, Transcript]]] = {path: [] for path in audio}

    def claim(file: Path, addresses: Iterable[_Address], line: str | None = None) -> None:
        for address in addresses:
            distance = address[0]
            if len(owners[address]) == 1 and (distance < _APART or file.parent not in audio_folders):
                (owner,) = owners[address]
                found[owner].append((distance if line is None else _LISTED, Transcript(file, owner, tier, line, flag)))
                return

    for path in filter(is_transcript, files):
        claim(path, chain(_addresses(path, root), _linked_media(path)))
    if not all(any(one.is_typed for _, one in own) for own in found.values()):
        for path, stem, line in _listed(files, set(map(bare_stem, audio))):
            claim(path, [(_NAMESAKE, path.parent, stem), (_LISTED, (), stem)], line)
    nearest = {path: min((far for far, one in own if one.is_typed), default=_LISTED) for path, own in found.items()}
    return {path: [one for far, one in own if far <= nearest[path]] for path, own in found.items() if own}


def _addresses(path: Path, root: Path) -> list[_Address]:
    """What a recording shares with its transcripts. To wav/ann/1.wav, txt/ann/1.txt is apart and txt/1.txt heaped."""
    name = _loose_stem(path)
    branch = tuple(folder.casefold() for folder in path.parts[len(root.parts) : -1] if not is_kind(folder))
    heaped = _HEAPED, branch if is_transcript(path) else (), name
    return [(_NAMESAKE, path.parent, bare_stem(path)), (_BESIDE, path.parent, name), (_APART, branch, name), heaped]


def _loose_stem(path: Path) -> str:
    return re.sub(_TRANSCRIPT_TAIL if is_transcript(path) else _AUDIO_TAIL, "", bare_stem(path).casefold())


def _linked_media(path: Path) -> Iterator[_Address]:
    """An ELAN file of another name says which recording of its folder it belongs to."""
    if path.suffix.lower() == ".eaf":
        with suppress(InputError):  # It is then named among the files that are left out.
            yield from ((_BESIDE, path.parent, _loose_stem(Path(name))) for name in read_media_names(path))


def _listed(files: Iterable[Path], stems: set[str]) -> Iterator[tuple[Path, str, str]]:
    """The file, name and words of each line `name word ...` in lists such as LibriSpeech's .trans.txt."""
    for path in files:
        if path.suffix.lower() in (".txt", "") and re.fullmatch(_LIST, path.stem) and bare_stem(path) not in stems:
            rows = [line.split() for _, line in read_lines(path)]
            texts = [" ".join(words) for name, *words in rows if bare_stem(Path(f"{name}.txt")) in stems]
            if texts and not any(map(looks_like_label, texts)):  # Otherwise it is prose, or a table with times.
                yield from ((path, bare_stem(Path(f"{name}.txt")), line) for name, line in read_table(path).items())


def choose_transcript(rivals: Sequence[Transcript], for_training: bool = False) -> Transcript:
    """The one that has the user's words. If they differ and nothing shows which that is, the error names both.

    Training needs a long recording in segments, so for that an alignment of the user's words serves as well.
    """
    # The shell makes an empty file before it runs a command whose output is redirected.
    rivals = [one for one in rivals if one.path.stat().st_size] or rivals[:1]
    if len(rivals) == 1:
        return rivals[0]
    is_short = (duration(rivals[0].audio) or math.inf) <= _LONGEST_UNTIMED_SECONDS
    order = (*PLAIN_SUFFIXES, "", *TIMED_SUFFIXES) if is_short else (*TIMED_SUFFIXES, *PLAIN_SUFFIXES, "")
    rivals = sorted(rivals, key=lambda one: order.index(one.path.suffix.lower()))
    best = min(rivals, key=lambda one: (not one.is_typed, one.words is None))
    agreeing = [one for one in rivals if one is best or _agrees(one, best)]
    return agreeing[0] if for_training and agreeing[0].path.suffix.lower() in TIMED_SUFFIXES else best


def _agrees(other: Transcript, best: Transcript) -> bool:
    """Whether `other` has the words of `best`. If not, it must be unreadable, or output that can safely be left out."""
    if other.words is None or best.words is None:
        return False
    if "".join(other.words) == "".join(best.words):
        return True
    # Later output lacks the words that were not spoken. Any other change may be the user's own correction of it.
    is_later = other.path.stat().st_mtime_ns > best.path.stat().st_mtime_ns
    remaining = iter(best.words)
    if other.is_typed or not best.is_typed or (is_later and not all(word in remaining for word in other.words)):
        raise InputError(f"{best.path} and {other.path} give one recording different words. Move the wrong one away.")
    log.warning("%s: is used, and not %s, which has other words and looks like output.", best.path, other.path)
    return False
