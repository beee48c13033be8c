"""HTK's label files, alone (.lab, .rec) or gathered in a master label file (MLF).

A line is `[start [end]] name [score] {name [score]}`, with times in units of 100 ns. Only the lowest level has times.
Each further name is a label of a higher level, and stands beside the first line that it covers:

    HVite -m       0 900000 g -71.5 GO         HVite -f -m    0 200000 s2 -10.1 g -71.5 GO
                   900000 2000000 ow -90.2                    200000 700000 s3 -40.8

`HVite -f` alone, and some versions with -m too, name a state after its model, as in g[2].
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from asrkit.io.labels.intervals import LATEST_SECONDS, Interval
from asrkit.io.text import decode, read_lines
from asrkit.runtime.errors import InputError, listing

STATE = re.compile(r"(?P<model>.+)\[(?P<number>[2-9])\]")  # State 1 emits nothing.
FINEST = "states or phones"  # As a tier: the lowest level that the file has

_BARE_STATE = re.compile(r"s(?P<number>[2-9])")
_PAUSES = ("sil", "sp")

LABEL_SUFFIXES = (".lab", ".rec")

_HEADER = "#!MLF!#"
_END = "."
_ALTERNATIVE = "///"
_UNITS_PER_SECOND = 10_000_000
FIELD = re.compile(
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


class LabelLine(NamedTuple):
    """Times in seconds, both 0 if the line has none, and its names from the lowest level up."""

    start: float
    end: float
    names: list[str]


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
    fields = [_text(field, path) for field in FIELD.finditer("\\\\".join(parts))]
    if len(fields) == 3 and fields[1] in ("->", "=>"):
        raise InputError(f"{path}:{number}: points to a folder of label files. Convert that folder instead.")
    file_name = fields[0].rsplit("/", 1)[-1]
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
        fields = list(FIELD.finditer(line))
        if len(last_times) == 2 and list(map(_is_number, fields)) == [True, True]:
            raise InputError(f"{where}: has two times and no label. Add the label, or delete the line.")
        # Some programs leave numerals unquoted, so the last field is never a time.
        times = [_seconds(field[0], where) for field in takewhile(_is_number, fields[:-1][:2])]
        if times != sorted(times):
            raise InputError(f"{where}: ends before it starts. Write: start end label.")
        if len(last_times) == 1 and times and times[0] >= last_times[0]:
            labels[-1] = labels[-1]._replace(end=times[0])
        start = times[0] if times else 0.0
        end = round(start + _LAST_LABEL_SECONDS, 7) if len(times) == 1 else max(times, default=0.0)
        labels.append(LabelLine(start, end, _names(fields[len(times) :], where, path)))
        last_times = times
    return labels


def _names(fields: Sequence[re.Match[str]], where: str, path: Path) -> list[str]:
    """Each name may have a score after it."""
    names = []
    follows_name = False
    for field in fields:
        if not _text(field, path).strip():
            raise InputError(f"{where}: has an empty label. Name it, or delete the line.")
        follows_name = not (follows_name and _is_number(field))
        if follows_name:
            names.append(_text(field, path))
    return names


def _seconds(field: str, where: str) -> float:
    units = float(field)
    if not 0 <= units <= LATEST_SECONDS * _UNITS_PER_SECOND or not units.is_integer():
        raise InputError(f'{where}: has the time "{field[:40]}". Give whole units of 100 ns: 10000000 is one second.')
    return units / _UNITS_PER_SECOND


def _is_number(field: re.Match[str]) -> bool:
    """A number in quotes is a name."""
    return bool(_NUMBER.fullmatch(field[0]))


def _text(field: re.Match[str], path: Path) -> str:
    return unescape(field["bare"] or field["quoted"], path)


def unescape(text: str, path: Path) -> str:
    """A backslash protects the next letter, or gives one byte of the text's encoding in octal."""
    return decode(_ESCAPE.sub(lambda match: match["letter"] or bytes([int(match["octal"], 8)]), text.encode()), path)


def choose_level(
    utterances: Mapping[str, Sequence[LabelLine]], tier: str | None, source: Path
) -> dict[str, list[Interval]]:
    """Each utterance's "states", "phones" or "words". States are named as in g[2]. Untimed labels start and end at 0.

    A file of one level gives that for any tier. The default is the first name on each line, or the phone of an s2.
    """
    lines = [line for own in utterances.values() for line in own]
    lowest_names = {line.names[0] for line in lines}.difference(_PAUSES)
    notation = STATE if any(map(STATE.fullmatch, lowest_names)) else None
    # Without a model beside it, s2 might be anything.
    if lowest_names and all(map(_BARE_STATE.fullmatch, lowest_names)) and len(lines[0].names) > 1:
        notation = _BARE_STATE
    levels = {name: _levels(own, notation, source) for name, own in utterances.items()}

    present = ["states", "phones"] if notation else ["phones"]
    if any(own["words"] for own in levels.values()):
        present.append("words")
    usual = "phones" if notation is _BARE_STATE else present[0]
    level = present[0] if len(present) == 1 or tier == FINEST else (tier or usual).casefold()
    if level not in present:
        raise InputError(f"{source}: has the levels {listing(present)}. Name the one to use with --tier.")
    return {name: own[level] for name, own in levels.items()}


def _levels(lines: Sequence[LabelLine], notation: re.Pattern[str] | None, source: Path) -> dict[str, list[Interval]]:
    """All three, where `notation` is that of any states. A word spans its phones, but not the sil or sp after them."""
    states: list[Interval] = []
    phones: list[Interval] = []
    words: list[Interval] = []
    last_number = 0
    in_pause = False
    for start, end, (name, *higher) in lines:
        state = notation.fullmatch(name) if notation else None  # Even among states, sp may stand without one.
        number = int(state["number"]) if state else 0
        if not state:
            model = name
            begins = True
        elif notation is STATE:
            model = state["model"]
            begins = bool(higher) or not phones or model != phones[-1].label or number < last_number
        elif higher or phones:
            model = higher[0] if higher else phones[-1].label
            begins = bool(higher)
        else:
            raise InputError(f'{source}: has a state "{name}" with no model beside it. Align with HVite -f -m.')
        last_number = number
        if notation and higher[:1] == [model]:
            higher.pop(0)

        states.append(Interval(f"{model}[{number}]" if state else name, start, end))
        if begins:
            phones.append(Interval(model, start, end))
            in_pause = not higher and model.casefold() in _PAUSES
        else:
            _extend_last(phones, end)
        if higher:
            words.append(Interval(higher[0], start, end))
        elif words and not in_pause:
            _extend_last(words, end)
    return {"states": states, "phones": phones, "words": words}


def _extend_last(items: list[Interval], end: float) -> None:
    items[-1] = items[-1]._replace(end=max(items[-1].end, end))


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
