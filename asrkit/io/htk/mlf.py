"""HTK's label files, alone (.lab, .rec) or gathered in a master label file (MLF).

A line is `[start [end]] name [score] {name [score]}`, with times in units of 100 ns. Each further name is a label of
a higher level, which `mlf_levels` interprets.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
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
_LAST_LABEL_SECONDS = 0.01


class _Field(NamedTuple):
    """A number in quotes is a name."""

    text: str
    is_number: bool


def read_mlf(path: Path, tier: str | None = None) -> dict[str, list[Interval]]:
    """Labels by utterance, which is the stem of each pattern. `tier` is as for `choose_level`."""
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
        utterances[name] = _parse_labels(list(_until_end(lines, path)), path)
    return choose_level(utterances, tier, path)


def read_lab_lines(path: Path) -> list[LabelLine]:
    """One utterance's label file."""
    lines = [(number, line) for number, line in read_lines(path) if line != _END]
    if lines and lines[0][1] == _HEADER:
        raise InputError(f"{path}: is a master label file. Rename it to end in .mlf.")
    labels = _parse_labels(lines, path)
    if any(len(label.names) > 1 and not _NUMBER.match(line) for label, (_, line) in zip(labels, lines)):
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


def _until_end(lines: Iterator[tuple[int, str]], path: Path) -> Iterator[tuple[int, str]]:
    """One utterance's lines. The full stop after them is taken too."""
    for number, line in lines:
        if line == _END:
            return
        if line == _HEADER or _LABEL_PATTERN.fullmatch(line):
            raise InputError(f'{path}:{number}: the utterance before this line has no closing ".". Add it.')
        yield number, line
    raise InputError(f'{path}: the last utterance has no closing ".", so the file is truncated. Export it again.')


def _parse_labels(lines: Sequence[tuple[int, str]], path: Path) -> list[LabelLine]:
    """The first alternative. A label with only a start lasts until the next one, and the last for a frame."""
    labels: list[LabelLine] = []
    last_times: list[float] = []
    for number, line in lines:
        if line == _ALTERNATIVE:
            break
        where = f"{path}:{number}"
        fields = _fields(line, path)
        if len(last_times) == 2 and [field.is_number for field in fields] == [True, True]:
            raise InputError(f"{where}: has two times and no label. Add the label, or delete the line.")
        # Some programs leave numerals unquoted, so the last field is never a time.
        times = [_seconds(field.text, where) for field in takewhile(lambda field: field.is_number, fields[:-1][:2])]
        if times != sorted(times):
            raise InputError(f"{where}: ends before it starts. Write: start end label.")
        if len(last_times) == 1 and times and times[0] >= last_times[0]:
            labels[-1] = labels[-1]._replace(end=times[0])
        start = times[0] if times else 0.0
        end = round(start + _LAST_LABEL_SECONDS, 7) if len(times) == 1 else max(times, default=0.0)
        labels.append(LabelLine(start, end, _names(fields[len(times) :], where)))
        last_times = times
    return labels


def _names(fields: Sequence[_Field], where: str) -> list[str]:
    """Each name may have a score after it."""
    names = []
    follows_name = False
    for field in fields:
        if not field.text.strip():
            raise InputError(f"{where}: has an empty label. Name it, or delete the line.")
        follows_name = not (follows_name and field.is_number)
        if follows_name:
            names.append(field.text)
    return names


def _seconds(field: str, where: str) -> float:
    units = float(field)
    if not 0 <= units <= LATEST_SECONDS * _UNITS_PER_SECOND or not units.is_integer():
        raise InputError(f'{where}: has the time "{field[:40]}". Give whole units of 100 ns: 10000000 is one second.')
    return units / _UNITS_PER_SECOND


def _fields(line: str, path: Path) -> list[_Field]:
    return [
        _Field(_unescape(match["bare"] or match["quoted"], path), bool(_NUMBER.fullmatch(match[0])))
        for match in _FIELD.finditer(line)
    ]


def _unescape(text: str, path: Path) -> str:
    """A backslash protects the next letter, or gives one byte of the text's encoding in octal."""
    if "\\" not in text:
        return text
    return decode(_ESCAPE.sub(lambda match: match["letter"] or bytes([int(match["octal"], 8)]), text.encode()), path)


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
            # HTK takes a bare name that starts as a number does for a time or a score.
            needs_quotes = _NUMBER.match(item.label) or item.label == _HEADER
            lines.append(times + (_quoted(item.label, "'") if needs_quotes else escape(item.label)))
        lines.append(_END)
    return "\n".join(lines) + "\n"


def _quoted(text: str, quote: str = '"') -> str:
    protected = text.replace("\\", "\\\\").replace(quote, f"\\{quote}")
    return quote + protected + quote


def escape(label: str) -> str:
    """Protect backslashes, spaces, and the leading characters that HTK would take for a quote or the end."""
    text = re.sub(r"([\\\s])", r"\\\1", label)
    if text.startswith(('"', "'")) or text in (_END, _ALTERNATIVE):
        return f"\\{text}"
    return text
