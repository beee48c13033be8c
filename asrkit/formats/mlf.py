"""HTK's master label files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.formats.intervals import Interval
from asrkit.formats.text import decode, read_lines
from asrkit.runtime.errors import InputError

_UNITS_PER_SECOND = 10_000_000
_FIELD = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])*)\1(?!\S)|((?:\\.|\S)+)""")


def escape(label: str) -> str:
    """Protect backslashes, spaces, and the leading characters that HTK would take for a quote or the end."""
    text = re.sub(r"([\\\s])", r"\\\1", label)
    return f"\\{text}" if text[:1] in "\"'" or text in (".", "///") else text


def _fields(line: str, path: Path) -> list[str]:
    """An unmatched quote, as in 'EM, is an ordinary letter. Octal escapes are the bytes of UTF-8."""
    fields = []
    for match in _FIELD.finditer(line):
        raw = (match[2] if match[1] else match[3]).encode()
        plain = re.sub(rb"\\([0-3][0-7]{2})|\\(.)", lambda m: bytes([int(m[1], 8)]) if m[1] else m[2], raw)
        fields.append(decode(plain, path))
    return fields


def read_mlf(path: Path) -> dict[str, list[Interval]]:
    """Labels by utterance, which is the stem of each pattern. Labels without times start and end at 0."""
    lines = read_lines(path)
    if next(lines, (0, ""))[1] != "#!MLF!#":
        raise InputError(f"{path}: does not start with #!MLF!#, so it is not a master label file. Check the path.")
    utterances: dict[str, list[Interval]] = {}
    current, alternative = None, False
    for number, line in lines:
        fields = _fields(line, path)
        if current is None and line != "#!MLF!#":
            name = re.sub(r"\.\w+$", "", fields[0].rsplit("/", 1)[-1])
            if len(fields) > 1 or name in utterances or not name:
                raise InputError(
                    f'{path}:{number}: expected a new file pattern, such as "*/name.lab". Correct the line.'
                )
            current, alternative = utterances.setdefault(name, []), False
        elif line == ".":
            current = None
        elif line == "///":
            alternative = True
        elif current is not None and not alternative:
            timed = len(fields) > 2 and all(re.fullmatch("[0-9]{1,18}", field) for field in fields[:2])
            start, end = (int(field) / _UNITS_PER_SECOND for field in fields[:2]) if timed else (0.0, 0.0)
            current.append(Interval(fields[2 if timed else 0], start, end))
    if current is not None:
        raise InputError(f'{path}: the last utterance has no closing ".", so the file is truncated. Export it again.')
    return utterances


def format_mlf(utterances: Mapping[str, Sequence[Interval]]) -> str:
    lines = ["#!MLF!#"]
    for name, items in utterances.items():
        lines.append('"*/' + re.sub(r'(["\\])', r"\\\1", name) + '.lab"')
        for item in items:
            times = (
                f"{round(item.start * _UNITS_PER_SECOND)} {round(item.end * _UNITS_PER_SECOND)} " if item.end else ""
            )
            lines.append(times + escape(item.label))
        lines.append(".")
    return "\n".join(lines) + "\n"
