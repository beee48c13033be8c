"""Finding the files of a corpus: those below a folder, and those that a manifest names."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import soundfile

from asrkit.audio import SUFFIXES
from asrkit.audio import is_audio as starts_as_audio
from asrkit.corpora.naming import bare_stem, has_audio_suffix, is_kind
from asrkit.io.kaldi.datadir import find_file
from asrkit.runtime.artifacts import is_artifact
from asrkit.runtime.progress import log


def users_files(folder: Path) -> list[Path]:
    """The files below `folder`, in order, without hidden ones, a Mac's litter, or the output of any stage."""
    files = []
    for path in sorted(folder.absolute().iterdir()):
        if path.name.startswith(".") or path.name == "__MACOSX":
            continue
        if re.search("[\n\r\ud800-\udfff]", str(path)):  # A line of wav.scp could not hold it.
            log.warning("left out %a, whose name is not UTF-8 on one line. Rename it.", str(path))
        elif path.is_file():
            files.append(path)
        elif path.is_dir() and not is_artifact(path) and not folder.resolve().is_relative_to(path.resolve()):
            files += users_files(path)
    return files


def is_audio(path: Path) -> bool:
    """A file with the name of audio counts even if it is damaged or has no header, so that reading it says why."""
    return has_audio_suffix(path) or starts_as_audio(path)


def recordings(files: Iterable[Path]) -> list[Path]:
    """The audio among `files`, in order. X.WAV beside X.WAV.wav or X.flac counts once."""
    rank = {suffix: index for index, suffix in enumerate(SUFFIXES)}
    audio = sorted(filter(is_audio, files), key=lambda path: (rank.get(path.suffix.lower(), math.inf), -len(path.name)))
    return sorted({(path.parent, bare_stem(path)): path for path in reversed(audio)}.values())


def duration(audio: Path) -> float | None:
    """The seconds that the header states, if it can be read. Good enough to choose by, and never to cut by."""
    try:
        return soundfile.info(os.fsencode(audio)).duration
    except (soundfile.SoundFileError, OSError, TypeError, ValueError):
        return None


def find_audio(names: Sequence[str], manifest: Path) -> list[str]:
    """The absolute path of each name. One that is not found stays in the manifest's folder, and "" stays "".

    The manifest's folder comes first, then its folders of audio such as clips and wavs, then the current folder and
    the one above the manifest's. The first that has any of the names serves for all, so that a missing file is never
    replaced by another of its name.
    """
    home = manifest.absolute().parent
    folders = [home, *(path for path in sorted(home.iterdir()) if is_kind(path.name))]
    bases = [base for folder in folders for base in (folder, folder / manifest.stem)]  # train.tsv beside train/
    bases = [base for base in (*bases, Path.cwd(), home.resolve().parent) if base.is_dir()]
    wanted = set(filter(None, names))
    relative = [name for name in wanted if not name.startswith(("/", "~"))]
    base = next((base for base in bases if any(_find(name, base) for name in relative)), home)
    found = {name: _find(name, base) or str(base / name) for name in wanted}
    return [found.get(name, "") for name in names]


def _find(name: str, base: Path) -> str | None:
    has_suffix = has_audio_suffix(Path(name.strip("\"'")))
    return find_file(name, base, [""] if has_suffix else [*SUFFIXES, ".WAV", ""])
