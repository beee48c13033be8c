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
        if path.suffix.lower() in _LISTS_OF_FILES:
            return digest_of([file_digest(path), str(path.resolve())])
        rules = rules_file(path)
        return digest_of([file_digest(path), file_digest(rules)]) if rules.is_file() else file_digest(path)
    if not path.is_dir():
        problem = "is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {problem}. Check the path, or run the stage that makes it.")
    if (path / "wav.scp").is_file():
        tables = [file_digest(path / name) for name in (*TABLES, "lexicon.txt") if (path / name).is_file()]
        sources = sorted({utterance.source for utterance in read_data(path)})
        return digest_of([tables, [_stamp(Path(source)) for source in sources]])
    visible = [file for file in path.rglob("*") if not any(part[0] == "." for part in file.relative_to(path).parts)]
    return digest_of([_stamp(file.absolute()) for file in sorted(visible) if not file.is_dir()])


def _stamp(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
    except OSError:
        return str(path), -1, -1
    return str(path), status.st_size, status.st_mtime_ns
