"""HTK's label files, alone (.lab, .rec) or gathered in a master label file (MLF).

A line is `[start [end]] name [score] {name [score]}`, with times in units of 100 ns. Only the lowest level has times.
Each further name is a label of a higher level, and stands beside the first line that it covers:

    HVite -m       0 900000 g -71.5 GO         HVite -f -m    0 200000 s2 -10.1 g -71.5 GO
                   900000 2000000 ow -90.2                    200000 700000 s3 -40.8

`HVite -f` alone, and some versions with -m too, name a state after its model, as in g[2].
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from asrkit.io.labels.intervals import LATEST_SECONDS, Interval
from asrkit.io.text import decode, read_lines
from asrkit.runtime.errors import InputError, listing

LABEL_SUFFIXES = (".lab", ".rec")
STATE = re.compile(r"(?P<model>.+)\[(?P<number>[2-9])\]")  # State 1 emits nothing.
FINEST = "states or phones"  # As a tier: the lowest level that the file has

_HEADER = "#!MLF!#"
_END = "."
_ALTERNATIVE = "///"
_PAUSES = ("sil", "sp")
_UNITS_PER_SECOND = 10_000_000
_LAST_LABEL_SECONDS = 0.01

_QUOTED = r"""(?P<quote>["'])(?P<quoted>(?:\\.|(?!(?P=quote))[^\\])*+)(?P=quote)(?!\S)"""
FIELD = re.compile(rf"{_QUOTED}|(?P<bare>(?:\\.|\S)++)")  # An unmatched quote, as in 'EM, is an ordinary letter.
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TIMES = re.compile(rf"^(?:{_NUMBER}\s++){{0,2}}")  # Some programs leave numerals unquoted, so the last is no time.
_NAME_AND_SCORE = re.compile(rf"(?:{FIELD.pattern})(?:\s++{_NUMBER}(?!\S))?")
_ESCAPE = re.compile(rb"\\(?:(?P<octal>[0-3][0-7]{2})|(?P<letter>.))")
_WINDOWS_SEPARATOR = re.compile(r"""\\(?![0-3][0-7]{2}|["'\s])""")


class _Line(NamedTuple):
    """Times in seconds, both 0 if the line has none, and its names from the lowest level up."""

    start: float
    end: float
    names: list[str]


def read_mlf(path: Path, tier: str | None = None) -> dict[str, list[Interval]]:
    """Labels by utterance, which is the stem of each pattern. `tier` is as for `_level`."""
    lines = read_lines(path)
    if next(lines, (0, ""))[1] != _HEADER:
        raise InputError(f"{path}: does not start with {_HEADER}, so it is not a master label file. Check the path.")
    utterances: dict[str, list[tuple[int, str]]] = {}
    name = None  # Of the utterance that is open
    for number, line in lines:
        if name and re.fullmatch(rf'{_HEADER}|".*\.(lab|rec)"', line):
            raise InputError(f'{path}:{number}: the utterance before this line has no closing ".". Add it.')
        if name and line == _END:
            name = None
        elif name:
            utterances[name].append((number, line))
        elif line != _HEADER:  # It comes again where files were joined.
            name = _utterance_of(line, path, number)
            if name in utterances:
                raise InputError(f'{path}:{number}: "{name}" has labels already. Give each utterance its own name.')
            utterances[name] = []
    if name:
        raise InputError(f'{path}: the last utterance has no closing ".", so the file is truncated. Export it again.')
    return _level({name: _parse(own, path) for name, own in utterances.items()}, tier, path)


def read_label_files(files: Mapping[str, Path], tier: str | None, source: Path) -> dict[str, list[Interval]]:
    """As `read_mlf`, from a file for each utterance."""
    utterances = {}
    for name, path in files.items():
        utterances[name] = own = _parse((one for one in read_lines(path) if one[1] != _END), path)
        if own and own[0].names == [_HEADER]:
            raise InputError(f"{path}: is a master label file. Rename it to end in .mlf.")
        if any(line.names[1:] for line in own) and not any(line.end for line in own):
            raise InputError(f"{path}: has a sentence, and HTK has one label a line. Read it with `asrkit prepare`.")
    return _level(utterances, tier, source)


def _utterance_of(pattern: str, path: Path, number: int) -> str:
    parts = [_WINDOWS_SEPARATOR.sub("/", part) for part in pattern.split("\\\\")]
    file, *rest = [_text(field, path) for field in FIELD.finditer("\\\\".join(parts))]
    if rest[:1] in (["->"], ["=>"]):
        raise InputError(f"{path}:{number}: points to a folder of label files. Convert that folder instead.")
    name = re.sub(r"\.\w+$", "", file.rpartition("/")[2])
    if rest or not name.strip():
        raise InputError(f'{path}:{number}: expected a new file pattern, such as "*/name.lab". Correct the line.')
    return name


def _parse(lines: Iterable[tuple[int, str]], path: Path) -> list[_Line]:
    """The first alternative. A label with only a start lasts until the next one, and the last for a frame."""
    labels: list[_Line] = []
    last_times: list[float] = []
    for number, line in takewhile(lambda one: one[1] != _ALTERNATIVE, lines):
        where = f"{path}:{number}"
        (lead,) = _TIMES.findall(line)
        times = [_seconds(field, where) for field in lead.split()]
        names = [_text(field, path) for field in _NAME_AND_SCORE.finditer(line, len(lead))]
        if not all(map(str.strip, names)) or (len(last_times) == 2 and re.fullmatch(rf"{_NUMBER}\s++{_NUMBER}", line)):
            raise InputError(f"{where}: has no label. Add it, or delete the line.")
        if times != sorted(times):
            raise InputError(f"{where}: ends before it starts. Write: start end label.")
        if len(last_times) == 1 and times >= last_times:
            labels[-1] = labels[-1]._replace(end=times[0])
        start = min(times, default=0.0)
        end = round(start + _LAST_LABEL_SECONDS, 7) if len(times) == 1 else max(times, default=0.0)
        labels.append(_Line(start, end, names))
        last_times = times
    return labels


def _seconds(field: str, where: str) -> float:
    units = float(field)
    if not 0 <= units <= LATEST_SECONDS * _UNITS_PER_SECOND or not units.is_integer():
        raise InputError(f'{where}: has the time "{field[:40]}". Give whole units of 100 ns: 10000000 is one second.')
    return units / _UNITS_PER_SECOND


def _text(field: re.Match[str], path: Path) -> str:
    return unescape(field["bare"] or field["quoted"], path)


def unescape(text: str, path: Path) -> str:
    """A backslash protects the next letter, or gives one byte of the text's encoding in octal."""
    return decode(_ESCAPE.sub(lambda match: match["letter"] or bytes([int(match["octal"], 8)]), text.encode()), path)


def _level(utterances: Mapping[str, list[_Line]], tier: str | None, source: Path) -> dict[str, list[Interval]]:
    """Each utterance's "states", "phones" or "words". States are named as in g[2]. Untimed labels start and end at 0.

    A file of one level gives that for any tier. The default is the first name on each line, or the phone of an s2.
    """
    lowest = {line.names[0] for own in utterances.values() for line in own}.difference(_PAUSES)
    has_models = any(line.names[1:] for own in utterances.values() for line in own)  # Or else s2 might be anything.
    are_bare = bool(lowest) and has_models and all(re.fullmatch("s[2-9]", name) for name in lowest)
    if are_bare and any(own[0].names[0] in lowest and not own[0].names[1:] for own in utterances.values() if own):
        raise InputError(f"{source}: has a state with no model beside it. Align with HVite -f -m.")
    has_states = are_bare or any(map(STATE.fullmatch, lowest))
    levels = {name: _levels(own, has_states, are_bare) for name, own in utterances.items()}
    present = ["states", "phones"] if has_states else ["phones"]
    if any(own["words"] for own in levels.values()):
        present.append("words")
    usual = "phones" if are_bare else present[0]
    level = present[0] if len(present) == 1 or tier == FINEST else (tier or usual).casefold()
    if level not in present:
        raise InputError(f"{source}: has the levels {listing(present)}. Name the one to use with --tier.")
    return {name: own[level] for name, own in levels.items()}


def _levels(lines: Sequence[_Line], has_states: bool, are_bare: bool) -> dict[str, list[Interval]]:
    """All three, from states that may be bare, as s2 is. A word spans its phones, but not the sil or sp after them."""
    states: list[Interval] = []
    phones: list[Interval] = []
    words: list[Interval] = []
    last_number = 0
    for start, end, (name, *higher) in lines:
        if are_bare and name not in _PAUSES:
            name = f"{higher[0] if higher else phones[-1].label}[{name[1]}]"
        states.append(Interval(name, start, end))
        state = STATE.fullmatch(name)  # Even among states, sp may stand without one.
        model, number = (state["model"], int(state["number"])) if state else (name, 0)
        if state and not higher and phones and model == phones[-1].label and (are_bare or number >= last_number):
            phones[-1] = phones[-1]._replace(end=end)
        else:
            phones.append(Interval(model, start, end))
        last_number = number
        if higher[:1] == [model] and has_states:
            higher.pop(0)
        if higher:
            words.append(Interval(higher[0], start, end))
        elif words and (model.casefold() not in _PAUSES or words[-1].start == phones[-1].start):
            words[-1] = words[-1]._replace(end=end)
    return {"states": states, "phones": phones, "words": words}


def format_mlf(utterances: Mapping[str, Sequence[Interval]]) -> str:
    """One level of labels. An utterance whose labels all end at 0 is written without times."""
    lines = [_HEADER]
    for name, items in utterances.items():
        lines.append(_quoted(f"*/{name}.lab"))
        timed = any(item.end for item in items)
        for label, start, end, _ in items:
            times = f"{round(start * _UNITS_PER_SECOND)} {round(end * _UNITS_PER_SECOND)} " if timed else ""
            # HTK takes a bare name that starts as a number does for a time or a score.
            needs_quotes = re.match(_NUMBER, label) or label == _HEADER
            lines.append(times + (_quoted(label, "'") if needs_quotes else escape(label)))
        lines.append(_END)
    return "\n".join(lines) + "\n"


def _quoted(text: str, quote: str = '"') -> str:
    protected = text.replace("\\", "\\\\").replace(quote, f"\\{quote}")
    return quote + protected + quote


def escape(label: str) -> str:
    """Protect backslashes, spaces, and the leading characters that HTK would take for a quote or the end."""
    text = re.sub(r"([\\\s])", r"\\\1", label)
    return f"\\{text}" if text.startswith(('"', "'")) or text in (_END, _ALTERNATIVE) else text
