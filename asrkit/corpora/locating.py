"""Finding the audio that the rows of a manifest name."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from asrkit.audio import SUFFIXES
from asrkit.corpora.files import has_audio_suffix, is_audio
from asrkit.corpora.naming import is_kind
from asrkit.io.kaldi.datadir import find_file, is_file


def find_audio(names: Sequence[str], manifest: Path) -> list[str]:
    """The absolute path of each name. One that is not found stays in the manifest's folder, and "" stays "".

    The manifest's folder comes first, then its folders of audio such as clips and wavs, then the current folder and
    the one above the manifest's. The first that has any of the names serves for all, so that a missing file is never
    replaced by another of its name.
    """
    home = manifest.absolute().parent
    wanted = [name for name in dict.fromkeys(names) if name]
    relative = [name for name in wanted if not name.startswith(("/", "~"))]
    bases = (base for base in _bases(manifest) if any(_find(name, base) for name in relative))
    base = next(bases, home)
    found = {name: _find(name, base) or str(base / name) for name in wanted}
    return [found.get(name, "") for name in names]


def names_audio(name: str, manifest: Path) -> bool:
    """Whether `name` is that of audio which is there."""
    source = find_audio([name], manifest)[0]
    return is_file(source) and is_audio(Path(source))


def _bases(manifest: Path) -> Iterator[Path]:
    home = manifest.absolute().parent
    folders = [path for path in sorted(home.iterdir()) if is_kind(path.name) and path.is_dir()]
    for folder in (home, *folders):
        yield folder
        if (folder / manifest.stem).is_dir():  # train.tsv beside train/ or audio/train/
            yield folder / manifest.stem
    yield Path.cwd()
    yield home.resolve().parent


def _find(name: str, base: Path) -> str | None:
    has_suffix = has_audio_suffix(Path(name.strip("\"'")))
    return find_file(name, base, [""] if has_suffix else [*SUFFIXES, ".WAV", ""])
