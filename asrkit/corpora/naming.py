"""What the names of folders and files say: the set, the speaker and the utterance's id."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from asrkit.audio import SUFFIXES
from asrkit.io.kaldi.datadir import key

_SETS = {
    "train": ("train", "training", "trn"),
    "dev": ("dev", "devel", "develop", "development", "val", "valid", "validate", "validation"),
    "test": ("test", "testing", "tests", "tst", "eval", "evaluation"),
}
_SET_OF = {name: part for part, names in _SETS.items() for name in names}
# Folders that sort files by their kind, by the occasion, or by the kind of speaker.
_KIND = re.compile(
    r"(wave?|audio|clip|recording|sound|speech|flac|mp3|opus|ogg|sph|video|media|data|corpus|file|txt|text|lab|label"
    r"|trans|transcript|transcription|annotation|textgrid|eaf|elan|srt|vtt|subtitle|caption)s?([\W_0-9].*|files?)?",
    re.I,
)
_OCCASION = re.compile(r"(session|sess|day|batch|part|disc|cd|take|chapter)[\W_]?[0-9]+|[0-9]{4}(-[0-9]{2}){2}", re.I)
_GROUP = re.compile(r"f|m|(fe)?males?|(wo)?m[ae]n|adults?|child(ren)?|kids|dr[0-9]", re.I)
_READER_AND_CHAPTER = re.compile("([0-9]+)[_-]([0-9]+)[_-]")  # As in LibriSpeech
_NUMBERED_SPEAKER = re.compile(r"(speaker|spkr?|subject|participant|talker)[_-][^_-]+", re.I)


class Place(NamedTuple):
    """The set that a file's folders name, if any, and the rest of those folders."""

    part: str | None
    folders: tuple[str, ...]


def has_audio_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def bare_stem(path: Path) -> str:
    """The name without its extension, nor that of audio before it, as in X.WAV.wav. A number is no extension."""
    stem = path if path.suffix[1:].isdecimal() else Path(path.stem)
    return unicodedata.normalize("NFC", stem.stem if has_audio_suffix(stem) else stem.name)


def words_of(name: str) -> list[str]:
    """The words of a name such as train-clean-5, devSet or "Start time (s)", in lower case."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def set_named(name: str) -> str | None:
    """The set, train, dev or test, that a name stands for. Of several, as in valid-train, the last counts."""
    words = [re.sub("(set|data)$", "", word) for word in words_of(name)]
    parts = [_SET_OF[word] for word in words if word in _SET_OF]
    if "train" in parts and "test" not in parts and words[0] == "train":
        return "train"  # Such as train_val
    return parts[-1] if parts else None


def is_kind(folder: str) -> bool:
    """Whether a folder is named for the kind of its files, as wav48 and transcripts are."""
    return bool(_KIND.fullmatch(folder))


def places(root: Path, paths: Iterable[Path]) -> dict[Path, Place]:
    """Read the folders between `root` and each path. The outer ones that all paths share say nothing."""
    between = {path: path.relative_to(root).parts[:-1] for path in paths}
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*between.values()))))
    found = {folders: _place(folders[shared:]) for folders in set(between.values())}
    if {place.part for place in found.values()} == {"dev", None}:  # Among people, Dev and Val are people.
        found = {folders: Place(None, folders[shared:]) for folders in found}
    return {path: found[folders] for path, folders in between.items()}


def _place(folders: tuple[str, ...]) -> Place:
    for depth, name in enumerate(folders):
        if part := set_named(name):
            return Place(part, folders[:depth] + folders[depth + 1 :])
    return Place(None, folders)


def speaker_of(audio: Path, folders: Sequence[str], words: Sequence[str] = ()) -> str:
    """The outermost of `folders` that can be a person, or else the start of the file's name.

    `words` are what the file is known to hold, and so not its speaker. The result is empty if nothing names one.
    """
    word = key(" ".join(words))
    folders = [name for name in folders if key(name).casefold() != word.casefold()]
    prefix = _prefix(key(bare_stem(audio)), word)
    people = [key(name) for name in folders if not (is_kind(name) or _OCCASION.fullmatch(name))]
    chapter = _READER_AND_CHAPTER.match(audio.name)
    if prefix in people or (chapter and chapter.groups() == audio.parts[-3:-1]):
        return prefix
    for depth, name in enumerate(people, 1):
        if not _GROUP.fullmatch(name):
            return "-".join(people[:depth])
    return prefix


def _prefix(stem: str, word: str) -> str:
    """The part of a name before its first _ or -, passing over a set or the word. A serial number is no speaker."""
    if word and stem[: len(word)].casefold() == word.casefold() and not stem[len(word) :][:1].isalpha():
        stem = stem[len(word) :].lstrip("_-")
    first, *rest = re.split("[_-]", stem, maxsplit=1)
    if set_named(first):
        stem = "".join(rest)
    if numbered := _NUMBERED_SPEAKER.match(stem):
        return numbered[0]
    return "" if stem.isdecimal() else re.split("[_-]", stem)[0]


def recording_names(root: Path, audio: Sequence[Path]) -> dict[Path, str]:
    """Each file's name, with its folders before it if any two files share a name."""
    names = [key(bare_stem(path)) for path in audio]
    if len(set(names)) < len(names):
        folders = [path.relative_to(root).parts[:-1] for path in audio]
        names = [key("-".join([*own, name])) for own, name in zip(folders, names)]
    return dict(zip(audio, distinct(names)))


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat of an earlier one."""
    given = set(names)
    repeats: Counter[str] = Counter()
    taken: dict[str, None] = {}
    for name in names:
        unique = name
        while unique in taken or (unique != name and unique in given):
            repeats[name] += 1
            unique = f"{name}-{repeats[name] + 1}"
        taken[unique] = None
    return list(taken)
