"""Digests of the inputs that are not artifacts, so that a stage notices when they change."""

from pathlib import Path

from asrkit.io.kaldi.datadir import TABLES, read_data
from asrkit.runtime.artifacts import digest_of, file_digest
from asrkit.runtime.errors import InputError
from asrkit.text.orthography import rules_file

# These name other files relative to where they are.
_LISTS_OF_FILES = (".csv", ".tsv", ".psv", ".json", ".jsonl", ".ndjson", ".scp")


def input_digest(path: Path) -> str:
    """Files count by content. Audio, and the files of a corpus, count by place, size and time of change."""
    if path.is_file():
        return _single_file_digest(path)
    if not path.is_dir():
        problem = "is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {problem}. Check the path, or run the stage that makes it.")
    if (path / "wav.scp").is_file():
        return _data_directory_digest(path)
    return _corpus_digest(path)


def _single_file_digest(path: Path) -> str:
    if path.suffix.lower() in _LISTS_OF_FILES:
        return digest_of([file_digest(path), str(path.resolve())])
    if rules_file(path).is_file():
        return digest_of([file_digest(path), file_digest(rules_file(path))])
    return file_digest(path)


def _data_directory_digest(folder: Path) -> str:
    files = [folder / name for name in (*TABLES, "lexicon.txt")]
    tables = [file_digest(file) for file in files if file.is_file()]
    sources = sorted({utterance.source for utterance in read_data(folder)})
    recordings = [_stamp(Path(source)) for source in sources]
    return digest_of([tables, recordings])


def _corpus_digest(folder: Path) -> str:
    stamps = []
    for file in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if not hidden and not file.is_dir():
            stamps.append(_stamp(file.absolute()))
    return digest_of(stamps)


def _stamp(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
    except OSError:
        return str(path), -1, -1
    return str(path), status.st_size, status.st_mtime_ns
