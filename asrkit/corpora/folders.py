"""Folders of audio, and each recording's transcript: beside it, in a parallel tree or in a list."""

import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from asrkit.corpora.files import duration, is_audio, recordings, users_files
from asrkit.corpora.naming import bare_stem, distinct, is_kind, places, recording_names, speaker_of
from asrkit.corpora.transcripts import KINDS, PLAIN_SUFFIXES, TIMED_SUFFIXES, Transcript, is_transcript
from asrkit.io.kaldi.datadir import Utterance, key
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.labels.audacity import looks_like_label
from asrkit.io.labels.cues import Cue
from asrkit.io.labels.elan import read_media_names
from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

_SPEECH_TIER = "--speech-tier"  # The option of the commands that read a folder by these functions
_AT_ONCE_SECONDS = 0.5

# What may follow the recording's name: a language, as in talk.en.srt, or LibriTTS's .normalized.
_TRANSCRIPT_TAIL = re.compile(r"\.([a-z]{2}(-\w{2,4})?|normalized|labels?|transcript)$")
_AUDIO_TAIL = re.compile("_mic1$")  # VCTK's main microphone
_LIST = re.compile(r"(.*[\W_])?(trans|transcript(ion)?s?|text|prompts|sentences)([\W_].*)?", re.I)

Key = Callable[[Path], Hashable]

_LONGEST_UNTIMED_SECONDS = 30  # Plain text comes first for a recording up to this long, and times beyond it.
_READ_ALOUD = re.compile(r"[\d&%$£€+=°]")  # What an alignment may show in words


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
    chosen = [replace(choose_transcript(rivals, for_training=False), flag=_SPEECH_TIER) for rivals in found.values()]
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
    if not rivals:
        return []
    return _cut(replace(choose_transcript(rivals, for_training=False), flag=_SPEECH_TIER), key(stem), (), scripts)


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
    root: Path, audio: Sequence[Path], files: Sequence[Path], tier: str | None
) -> dict[Path, list[Transcript]]:
    """The transcripts of each recording that has any. A file that could be either of two's is neither's.

    The nearest come first, and the search for a recording ends with the first that are surely the user's own.
    """
    audio_folders = {path.parent for path in audio}
    found: dict[Path, list[Transcript]] = {path: [] for path in audio}
    free = set(filter(is_transcript, files))
    unsettled = set(audio)

    def claim(pairs: Iterable[tuple[Path, Path]]) -> None:
        claimed = [Transcript(file, owner, tier) for owner, file in pairs]
        free.difference_update(one.path for one in claimed)
        for one in claimed:
            if one.audio in unsettled:
                found[one.audio].append(one)
        unsettled.difference_update(one.audio for one in claimed if one.is_typed)

    def branch(path: Path) -> tuple[str, ...]:
        """The same for wav48/ann/1.wav and txt/ann/1.txt."""
        folders = [name.casefold() for name in path.relative_to(root).parts[:-1] if not is_kind(name)]
        return *folders, _loose_stem(path)

    claim(_match(audio, free, lambda path: (path.parent, bare_stem(path))))
    claim(_match(audio, free, lambda path: (path.parent, _loose_stem(path))))
    claim(_match_media(audio, free))
    apart = {path for path in free if path.parent not in audio_folders}
    claim(_match(audio, apart, branch))
    in_one_heap = {path for path in apart & free if len(branch(path)) == 1}
    claim(_match(audio, in_one_heap, _loose_stem))
    if unsettled:
        lists = [path for path in files if path in free or not path.suffix]
        for one in _read_lists(audio, lists):
            if one.audio in unsettled:
                found[one.audio].append(one)
    return {path: rivals for path, rivals in found.items() if rivals}


def _loose_stem(path: Path) -> str:
    tail = _TRANSCRIPT_TAIL if is_transcript(path) else _AUDIO_TAIL
    return tail.sub("", bare_stem(path).casefold())


def _grouped(paths: Iterable[Path], key: Key) -> dict[Hashable, list[Path]]:
    groups: dict[Hashable, list[Path]] = {}
    for path in paths:
        groups.setdefault(key(path), []).append(path)
    return groups


def _match(audio: Sequence[Path], transcripts: set[Path], key: Key) -> Iterator[tuple[Path, Path]]:
    """Each transcript, after the one recording that has its key."""
    owners = _grouped(audio, key) if transcripts else {}
    for path in sorted(transcripts):
        if len(own := owners.get(key(path), [])) == 1:
            yield own[0], path


def _match_media(audio: Sequence[Path], transcripts: set[Path]) -> Iterator[tuple[Path, Path]]:
    """An ELAN file of another name says which recording of its folder it belongs to."""
    by_place = {(path.parent, unicodedata.normalize("NFC", path.name)): path for path in audio}
    for path in sorted(path for path in transcripts if path.suffix.lower() == ".eaf"):
        with suppress(InputError):  # It is then named among the files that are left out.
            places = [(path.parent, name) for name in read_media_names(path)]
            if owners := [by_place[place] for place in places if place in by_place]:
                yield owners[0], path


def _read_lists(audio: Sequence[Path], files: Iterable[Path]) -> Iterator[Transcript]:
    """Each line `name word ...` that names a recording, as in LibriSpeech's .trans.txt."""
    by_place = {(path.parent, bare_stem(path)): path for path in audio}
    by_stem = _grouped(audio, bare_stem)
    audio_folders = {path.parent for path in audio}
    for path in files:
        if path.suffix.lower() not in (".txt", "") or not _LIST.fullmatch(path.stem):
            continue
        rows = [line.split() for _, line in read_lines(path)]
        texts = [" ".join(words) for name, *words in rows if bare_stem(Path(f"{name}.txt")) in by_stem]
        if not texts or any(map(looks_like_label, texts)):  # It is prose, or a table with times.
            continue
        for name, row in read_rows(path).items():
            stem = bare_stem(Path(f"{name}.txt"))
            owners = by_stem.get(stem, [])
            owner = by_place.get((path.parent, stem))
            if path.parent not in audio_folders and len(owners) == 1:
                owner = owners[0]
            if owner:
                yield Transcript(path, owner, line=row.value)


def choose_transcript(rivals: Sequence[Transcript], for_training: bool) -> Transcript:
    """The one that has the user's words. If they differ and nothing shows which that is, the error names both.

    Training needs a long recording in segments, so for that an alignment of the user's words serves as well.
    """
    # The shell makes an empty file before it runs a command whose output is redirected.
    rivals = [one for one in rivals if one.path.stat().st_size] or rivals[:1]
    if len(rivals) == 1:
        return rivals[0]
    length = duration(rivals[0].audio)
    is_short = length is not None and length <= _LONGEST_UNTIMED_SECONDS
    order = (*PLAIN_SUFFIXES, "", *TIMED_SUFFIXES) if is_short else (*TIMED_SUFFIXES, *PLAIN_SUFFIXES, "")
    rivals = sorted(rivals, key=lambda one: order.index(one.path.suffix.lower()))
    best = min(rivals, key=lambda one: (not one.is_typed, one.words is None))
    if best.words is None:
        return best
    readable = [one for one in rivals if one.words is not None]
    agreeing = [one for one in readable if one is best or _agrees(one, best)]
    if for_training and agreeing[0].path.suffix.lower() in TIMED_SUFFIXES:
        return agreeing[0]
    return best


def _agrees(other: Transcript, best: Transcript) -> bool:
    """Whether `other` has the words of `best`. If not, it must be output that can safely be left out."""
    differences = _differences(best.words or [], other.words or [])
    if not differences:
        return True
    if best.is_typed and not other.is_typed:
        is_later = other.path.stat().st_mtime_ns > best.path.stat().st_mtime_ns
        unexplained = [shown for typed, shown in differences if not _READ_ALOUD.search(typed)]
        if is_later and not unexplained:
            return True
        # Later output lacks the words that were not spoken. Any other change may be the user's own correction of it.
        if not is_later or not any(unexplained):
            log.warning("%s: is used, and not %s, which has other words and looks like output.", best.path, other.path)
            return False
    raise InputError(
        f"{best.audio}: has two transcripts whose words differ, {best.path} and {other.path}. Move the wrong one away."
    )


def _differences(first: list[str], second: list[str]) -> list[tuple[str, str]]:
    """The letters that each has at every place where they differ."""
    pairs = []
    first_at = second_at = 0
    for block in Levenshtein.editops(first, second).as_matching_blocks():
        pairs.append(("".join(first[first_at : block.a]), "".join(second[second_at : block.b])))
        first_at = block.a + block.size
        second_at = block.b + block.size
    return [(one, other) for one, other in pairs if one != other]
