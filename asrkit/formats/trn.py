"""The trn transcripts of sclite and Sphinx: words, then the utterance's id in parentheses."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.formats.text import read_lines
from asrkit.formats.words import MARKERS
from asrkit.runtime.errors import InputError


def read_trn(path: Path) -> dict[str, list[str]]:
    transcripts: dict[str, list[str]] = {}
    lines: dict[str, int] = {}
    for number, line in read_lines(path):
        words, opening, rest = line.rpartition("(")
        match = re.fullmatch(r"\s*([^\s()]+)(\s+-?\d+)?\s*\)", rest)  # Sphinx puts a score after the id.
        if not opening or not match:
            raise InputError(f"{path}:{number}: does not end with an id in parentheses. Write: words (utterance).")
        if lines.setdefault(match[1], number) != number:
            raise InputError(
                f'{path}:{number}: "{match[1]}" is already on line {lines[match[1]]}. Delete one of the two.'
            )
        transcripts[match[1]] = [word for word in words.split() if word not in MARKERS]
    return transcripts


def format_trn(transcripts: Mapping[str, Sequence[str]]) -> str:
    return "".join(" ".join([*words, f"({name})"]) + "\n" for name, words in transcripts.items())
