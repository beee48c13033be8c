"""Kaldi's tables: a key and a value on each line."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError

Report = Callable[[str], None]


class Row(NamedTuple):
    """`where` is "file:line", for messages, and `value` is the line after its key."""

    where: str
    value: str


def refuse(problem: str) -> None:
    raise InputError(problem)


def read_rows(path: Path, report: Report = refuse) -> dict[str, Row]:
    """Rows by key. If `report` returns after a duplicate key, the first row stands."""
    rows: dict[str, Row] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(None, 1)
        if key in rows:
            first = rows[key].where.rsplit(":", 1)[1]
            report(f'{path}:{number}: "{key}" is already on line {first}. Delete or rename one of the two.')
        else:
            rows[key] = Row(f"{path}:{number}", "".join(rest))
    return rows


def read_table(path: Path) -> dict[str, str]:
    return {key: row.value for key, row in read_rows(path).items()}


def read_transcripts(path: Path) -> dict[str, list[str]]:
    return {key: value.split() for key, value in read_table(path).items()}


def format_table(table: Mapping[str, str | list[str] | tuple[str, ...]]) -> str:
    """A line for each key, in sorted order. A value is a string, or a sequence of fields."""
    lines = []
    for key, value in sorted(table.items()):
        fields = value if isinstance(value, str) else " ".join(value)
        lines.append(f"{key} {fields}".rstrip() + "\n")
    return "".join(lines)
