"""HTK's label files, alone (.lab, .rec) or gathered in a master label file (MLF).

A line is `[start [end]] name [score] {name [score]}`, with times in units of 100 ns. Each further name is a label of
a higher level, which `mlf_levels` interprets.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.io.htk.mlf_levels import LabelLine, choose_level
from asrkit.io.labels.intervals import LATEST_SECONDS, Interval
from asrkit.io.text import decode, read_lines
from asrkit.runtime.errors import InputError

LABEL_SUFFIXES = (".lab", ".rec")

_HEADER = "#!MLF!#"
_END = "."
_ALTERNATIVE = "///"
_UNITS_PER_SECOND = 10_000_000
_FIELD = re.compile(
    r"""
      (?P<quote>["'])(?P<quoted>(?:\\.|(?!(?P=quote))[^\\])*+)(?P=quote)(?!\S)
    | (?P<bare>(?:\\.|\S)++)  # An unmatched quote, as in 'EM, is an ordinary letter.
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(rb"\\(?:(?P<octal>[0-3][0-7]{2})|(?P<letter>.))")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_WINDOWS_SEPARATOR = re.compile(r"""\\(?![0-3][0-7]{2}|["'\s])""")
_LABEL_PATTERN = re.compile(r'".*\.(lab|rec)"')

_Lines = list[tuple[int, str]]  # Each with its number in the file


class _Field(NamedTuple):
    """A number in quotes is a name."""

    text: str
    is_number: bool


def read_mlf(path: Path, tier: str | None = None) -> dict[str, list[Interval]]:
    """Labels by utterance, which is the stem of each pattern. `tier` is as for `choose_level`."""
    return choose_level(read_mlf_lines(path), tier, path)


def read_mlf_lines(path: Path) -> dict[str, list[LabelLine]]:
    """The lines of each utterance's first alternative."""
    lines = read_lines(path)
    _, header = next(lines, (0, ""))
    if header != _HEADER:
        raise InputError(f"{path}: does not start with {_HEADER}, so it is not a master label file. Check the path.")
    utterances = {}
    for number, line in lines:
        if line == _HEADER:  # Files that were joined end to end
            continue
        name = _utterance_of(line, path, number)
        if name in utterances:
            raise InputError(f'{path}:{number}: "{name}" has labels already. Give each utterance a name of its own.')
        utterances[name] = _parse_labels(_until_end(lines, path), path)
    return utterances


def read_lab_lines(path: Path) -> list[LabelLine]:
    """The first alternative of one utterance's label file."""
    lines = [(number, line) for number, line in read_lines(path) if line != _END]
    if lines and lines[0][1] == _HEADER:
        raise InputError(f"{path}: is a master label file. Rename it to end in .mlf.")
    labels = _parse_labels(lines, path)
    if any(label.start is None and len(label.names) > 1 for label in labels):
        raise InputError(f"{path}: has a sentence, and HTK has one label a line. Read it with `asrkit prepare`.")
    return labels


def _utterance_of(pattern: str, path: Path, number: int) -> str:
    parts = [_WINDOWS_SEPARATOR.sub("/", part) for part in pattern.split("\\\\")]
    fields = _fields("\\\\".join(parts), path)
    if len(fields) == 3 and fields[1].text in ("->", "=>"):
        raise InputError(f"{path}:{number}: points to a folder of label files. Convert that folder instead.")
    file_name = fields[0].text.rsplit("/", 1)[-1]
    name = re.sub(r"\.\w+$", "", file_name)
    if len(fields) > 1 or not name.strip():
        raise InputError(f'{path}:{number}: expected a new file pattern, such as "*/name.lab". Correct the line.')
    return name


def _until_end(lines: Iterator[tuple[int, str]], path: Path) -> _Lines:
    """Take one utterance's lines, and the full stop after them."""
    taken: _Lines = []
    for number, line in lines:
        if line == _END:
            return taken
        if line == _HEADER or _LABEL_PATTERN.fullmatch(line):
            raise InputError(f'{path}:{number}: the utterance before this line has no closing ".". Add it.')
        taken.append((number, line))
    raise InputError(f'{path}: the last utterance has no closing ".", so the file is truncated. Export it again.')


def _parse_labels(lines: _Lines, path: Path) -> list[LabelLine]:
    labels: list[LabelLine] = []
    for number, line in lines:
        if line == _ALTERNATIVE:
            break
        where = f"{path}:{number}"
        fields = _fields(line, path)
        only_times = len(fields) == 2 and all(field.is_number for field in fields)
        if only_times and labels and labels[-1].end is not None:
            raise InputError(f"{where}: has two times and no label. Add the label, or delete the line.")
        labels.append(_parse_label(fields, where))
    return labels


def _parse_label(fields: Sequence[_Field], where: str) -> LabelLine:
    # Some programs leave numerals unquoted, so the last field is never a time.
    times: list[float] = []
    for field in fields[:-1]:
        if len(times) == 2 or not field.is_number:
            break
        times.append(_seconds(field.text, where))
    start = times[0] if times else None
    end = times[1] if len(times) == 2 else None
    if times != sorted(times):
        raise InputError(f"{where}: ends before it starts. Write: start end label.")

    names = []
    score_may_follow = False
    for field in fields[len(times) :]:
        is_score = score_may_follow and field.is_number
        if not is_score:
            names.append(field.text)
        score_may_follow = not is_score
    if not all(name.strip() for name in names):
        raise InputError(f"{where}: has an empty label. Name it, or delete the line.")
    return LabelLine(start, end, tuple(names))


def _seconds(field: str, where: str) -> float:
    units = float(field)
    if not 0 <= units <= LATEST_SECONDS * _UNITS_PER_SECOND or not units.is_integer():
        raise InputError(f'{where}: has the time "{field[:40]}". Give whole units of 100 ns: 10000000 is one second.')
    return units / _UNITS_PER_SECOND


def _fields(line: str, path: Path) -> list[_Field]:
    fields = []
    for match in _FIELD.finditer(line):
        if match["quote"]:
            fields.append(_Field(_unescape(match["quoted"], path), is_number=False))
        else:
            is_number = bool(_NUMBER.fullmatch(match["bare"]))
            fields.append(_Field(_unescape(match["bare"], path), is_number))
    return fields


def _unescape(text: str, path: Path) -> str:
    """A backslash protects the next letter, or gives one byte of the text's encoding in octal."""

    def byte_of(match: re.Match[bytes]) -> bytes:
        if match["octal"]:
            return bytes([int(match["octal"], 8)])
        return match["letter"]

    if "\\" not in text:
        return text
    return decode(_ESCAPE.sub(byte_of, text.encode()), path)


def format_mlf(utterances: Mapping[str, Sequence[Interval]]) -> str:
    """One level of labels. An utterance whose labels all end at 0 is written without times."""
    lines = [_HEADER]
    for name, items in utterances.items():
        lines.append(_quoted(f"*/{name}.lab"))
        timed = any(item.end for item in items)
        for item in items:
            start = round(item.start * _UNITS_PER_SECOND)
            end = round(item.end * _UNITS_PER_SECOND)
            times = f"{start} {end} " if timed else ""
            lines.append(times + _label_field(item.label))
        lines.append(_END)
    return "\n".join(lines) + "\n"


def _label_field(label: str) -> str:
    """HTK takes a bare name that starts as a number does for a time or a score."""
    if _NUMBER.match(label) or label == _HEADER:
        return _quoted(label, "'")
    return escape(label)


def _quoted(text: str, quote: str = '"') -> str:
    protected = text.replace("\\", "\\\\").replace(quote, f"\\{quote}")
    return quote + protected + quote


def escape(label: str) -> str:
    """Protect backslashes, spaces, and the leading characters that HTK would take for a quote or the end."""
    text = re.sub(r"([\\\s])", r"\\\1", label)
    if text.startswith(('"', "'")) or text in (_END, _ALTERNATIVE):
        return f"\\{text}"
    return text
