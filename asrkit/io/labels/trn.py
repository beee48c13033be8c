"""The trn transcripts of sclite and Sphinx: words, then the utterance's id in parentheses."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError
from asrkit.text.tags import MARKERS

_ID = re.compile(r"\s*([^\s()]+)(\s+-?\d+(\.\d+)?)?\s*\)")  # Sphinx puts a score after the id.
_COMMENT = ";;"


def trn_id(line: str) -> str | None:
    """The id in parentheses at the end of a line, if there is one."""
    _, opening, rest = line.rpartition("(")
    match = _ID.fullmatch(rest)
    return match[1] if opening and match else None


def read_trn(path: Path) -> dict[str, list[str]]:
    transcripts: dict[str, list[str]] = {}
    line_of: dict[str, int] = {}
    for number, line in read_lines(path):
        if line.startswith(_COMMENT):
            continue
        name = trn_id(line)
        if name is None:
            raise InputError(f"{path}:{number}: does not end with an id in parentheses. Write: words (utterance).")
        if name in line_of:
            raise InputError(f'{path}:{number}: "{name}" is already on line {line_of[name]}. Delete one of the two.')
        words = line.rpartition("(")[0].split()
        if {"{", "/", "}"} <= set(words):
            raise InputError(f"{path}:{number}: has alternatives, as in {{ a / b }}. Keep the one that was said.")
        line_of[name] = number
        transcripts[name] = [word for word in words if word not in MARKERS]
    return transcripts


def format_trn(transcripts: Mapping[str, Sequence[str]]) -> str:
    return "".join(" ".join([*words, f"({name})"]) + "\n" for name, words in transcripts.items())
