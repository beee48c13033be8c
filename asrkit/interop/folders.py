"""Folders with a file for each utterance, named after it."""

import os
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path
from urllib.parse import unquote

from asrkit.corpora.naming import bare_stem
from asrkit.io.kaldi.datadir import key
from asrkit.runtime.errors import InputError


def utterance_name(file: Path) -> str:
    """The inverse of `file_name`."""
    return key(unquote(bare_stem(file)))


def files_by_utterance(path: Path, suffixes: Collection[str] | None) -> dict[str, Path]:
    """The one file, or those at any depth in a folder that have one of `suffixes`. None stands for any suffix."""
    if not path.is_dir():
        return {utterance_name(path): path}
    files: dict[str, Path] = {}
    for file in sorted(path.rglob("*")):
        is_wanted = suffixes is None or file.suffix.lower() in suffixes
        if not is_wanted or file.name.startswith(".") or not file.is_file():
            continue
        name = utterance_name(file)
        if name in files:
            raise InputError(f'{file}: would be the utterance "{name}", as {files[name]} is. Rename one of the two.')
        files[name] = file
    return files


def write_folder(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write pairs of a file name and its content. The folder appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.mkdir(parents=True)
    try:
        for name, content in files:
            (partial / name).write_bytes(content)
        partial.replace(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
