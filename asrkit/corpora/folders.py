"""Folders of audio, with or without a transcript for each recording."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.files import bare_stem, is_audio, recordings, users_files, warn_left_out
from asrkit.corpora.naming import distinct, key, places, recording_names, speaker_of
from asrkit.corpora.pairing import find_transcripts
from asrkit.corpora.precedence import choose_transcript
from asrkit.corpora.transcripts import Transcript, is_transcript
from asrkit.io.kaldi.datadir import Utterance
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import Tally

KINDS = ".txt, .lab, .TextGrid, .eaf, .srt or .vtt"


def read_folder(folder: Path, with_transcripts: bool, tier: str | None = None, strict: bool = False) -> list[Utterance]:
    """The utterances of all the audio below `folder`. There is at least one, and their names are distinct.

    Without transcripts, each recording is one utterance. With them, a timed transcript gives one for each segment,
    and a recording that has none is left out. A warning names every file that is not used.
    """
    root = folder.absolute()
    files = users_files(root)
    audio = recordings(files)
    if not audio:
        raise InputError(f"{folder}: holds no audio, and is not a data directory. Check the path.")
    if not with_transcripts:
        report_unused(root, set(files) - set(audio), audio)
        return list(whole_recordings(root, audio).values())
    found = find_transcripts(root, audio, files, tier)
    if not found:
        raise InputError(f"{folder}: has no audio with a transcript of the same name ({KINDS}). Add them.")
    chosen = [choose_transcript(rivals, for_training=False) for rivals in found.values()]
    report_unused(root, set(files) - set(found) - {one.path for one in chosen}, audio)
    return read_transcribed(root, chosen, strict)


def read_beside(audio: Path, tier: str | None = None) -> list[Utterance]:
    """The utterances of one recording, by the transcript beside it. There are none if it has no transcript."""
    audio = audio.absolute()
    if not audio.is_file():
        raise InputError(f"{audio}: no such file. Check the path.")
    root = audio.parent
    files = [path for path in sorted(root.iterdir()) if not path.name.startswith(".")]
    stem = bare_stem(audio)
    namesakes = recordings(path for path in files if bare_stem(path).casefold().startswith(stem.casefold()))
    others = [path for path in namesakes if bare_stem(path) != stem]
    texts = [path for path in files if is_transcript(path) and path.is_file()]
    rivals = find_transcripts(root, [audio, *others], texts, tier).get(audio)
    if not rivals:
        return []
    return _cut(whole_recordings(root, [audio])[audio], choose_transcript(rivals, for_training=False))


def whole_recordings(root: Path, audio: Sequence[Path]) -> dict[Path, Utterance]:
    """Each recording as one utterance without words. One whose path names no speaker is its own."""
    place_of = places(root, audio)
    utterances = {}
    for path, name in recording_names(root, audio).items():
        speaker = speaker_of(path, place_of[path].folders)
        utterances[path] = Utterance(name, str(path), speaker or name)
    return utterances


def read_transcribed(root: Path, transcripts: Sequence[Transcript], strict: bool) -> list[Utterance]:
    """The utterances of recordings below `root`. One whose transcript is broken is skipped, unless most are."""
    tally = Tally(root, strict)
    wholes = whole_recordings(root, [one.audio for one in transcripts])
    utterances = []
    for transcript in transcripts:
        whole = wholes[transcript.audio]
        try:
            utterances += _cut(whole, transcript)
            tally.done += 1
        except InputError as error:
            tally.skip(whole.name, error)
    tally.close()
    if any(utterance.recording for utterance in utterances):
        utterances = [replace(one, recording=one.recording or one.name) for one in utterances]
    names = distinct([utterance.name for utterance in utterances])
    return [replace(utterance, name=name) for utterance, name in zip(utterances, names)]


def _cut(whole: Utterance, transcript: Transcript) -> list[Utterance]:
    utterances = []
    for index, segment in enumerate(transcript.segments, 1):
        speaker = key(segment.speaker) or whole.speaker
        text = key(" ".join(segment.words))
        if text.casefold() == speaker.casefold():  # The folder or the file is named after what it holds.
            speaker = speaker_of(transcript.audio, (), text) or whole.name
        utterance = replace(whole, speaker=speaker, words=segment.words, text_source=str(transcript.path))
        if segment.end is not None:
            name = f"{whole.name}-{index:04}"
            utterance = replace(utterance, name=name, recording=whole.name, start=segment.start, end=segment.end)
        utterances.append(utterance)
    return utterances


def report_unused(root: Path, unused: Iterable[Path], audio: Sequence[Path]) -> None:
    """Count and name the files, by the reason why they are not used. `audio` is the distinct recordings."""
    kinds: dict[str, list[Path]] = {}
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
        kinds.setdefault(kind, []).append(path)
    for kind, paths in kinds.items():
        warn_left_out(root, paths, kind)
