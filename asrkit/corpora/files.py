"""Finding the files of a corpus."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

import soundfile

from asrkit.audio import SUFFIXES
from asrkit.audio import is_audio as starts_as_audio
from asrkit.io.kaldi.datadir import name_from
from asrkit.runtime.artifacts import MANIFEST, is_artifact
from asrkit.runtime.errors import listing
from asrkit.runtime.progress import log

_UNLISTABLE = re.compile("[\n\r\ud800-\udfff]")  # What a line of wav.scp cannot hold


def visible_files(folder: Path) -> Iterator[Path]:
    """Every file below `folder`, in order, without hidden ones and the litter that archives from a Mac carry."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__MACOSX":
            continue
        if path.is_file():
            yield path.absolute()
        elif path.is_dir() and not folder.resolve().is_relative_to(path.resolve()):
            yield from visible_files(path)


def users_files(folder: Path) -> list[Path]:
    """The visible files below `folder`, without the output of any stage that was written there."""
    folder = folder.absolute()
    files = list(visible_files(folder))
    marked = {path.parent for path in files if path.name == MANIFEST} - {folder}
    outputs = {path for path in marked if is_artifact(path)}
    files = [path for path in files if not outputs or outputs.isdisjoint(path.parents)]
    if unlistable := [ascii(os.path.relpath(path, folder)) for path in files if _UNLISTABLE.search(str(path))]:
        message = "%s: left out %d file(s) whose names are not UTF-8 on one line: %s. Rename them."
        log.warning(message, folder, len(unlistable), listing(unlistable))
    return [path for path in files if not _UNLISTABLE.search(str(path))]


def is_audio(path: Path) -> bool:
    """A file with the name of audio counts even if it is damaged or has no header, so that reading it says why."""
    return has_audio_suffix(path) or starts_as_audio(path)


def has_audio_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def bare_stem(path: Path) -> str:
    """The name without its extension, nor that of audio before it, as in X.WAV.wav. A number is no extension."""
    stem = path if path.suffix[1:].isdecimal() else Path(path.stem)
    return unicodedata.normalize("NFC", stem.stem if has_audio_suffix(stem) else stem.name)


def recordings(files: Iterable[Path]) -> list[Path]:
    """The audio among `files`, in order. X.WAV beside X.WAV.wav or X.flac counts once."""
    found: dict[tuple[Path, str], Path] = {}
    for path in sorted(filter(is_audio, files), key=_preference):
        found.setdefault((path.parent, bare_stem(path)), path)
    return sorted(found.values())


def audio_files(folder: Path) -> dict[Path, Path]:
    """The recordings below `folder`, by their path without extension."""
    found = {path.with_name(name_from(path)): path for path in recordings(visible_files(folder))}
    return dict(sorted(found.items()))


def _preference(audio: Path) -> tuple[int, int]:
    rank = SUFFIXES.index(audio.suffix.lower()) if has_audio_suffix(audio) else len(SUFFIXES)
    return rank, -len(audio.name)


def child(folder: Path, *names: str) -> Path | None:
    """The path below `folder`, in whichever letter case it exists."""
    for name in names:
        if not folder.is_dir():
            return None
        matches = [path for path in folder.iterdir() if path.name.lower() == name.lower()]
        if not matches:
            return None
        folder = min(matches)
    return folder


def duration(audio: Path) -> float | None:
    """The seconds that the header states, if it can be read. Good enough to choose by, and never to cut by."""
    try:
        return soundfile.info(os.fsencode(audio)).duration
    except (soundfile.SoundFileError, OSError, TypeError, ValueError):
        return None


def warn_left_out(root: Path, files: Iterable[Path], what: str) -> None:
    """Count and name files below `root` that are not used."""
    names = [os.path.relpath(path, root) for path in sorted(files)]
    if names:
        log.warning("%s: left out %d %s: %s", root, len(names), what, listing(names))
