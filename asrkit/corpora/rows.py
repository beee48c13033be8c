"""The rows of a manifest, and what its columns mean: by a header's usual names, by JSON keys, or by their order."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from asrkit.corpora.files import find_audio, is_audio
from asrkit.corpora.naming import words_of
from asrkit.io.kaldi.datadir import is_file
from asrkit.io.labels.times import CLOCK, seconds
from asrkit.io.records import DELIMITERS, Record, json_records, looks_like_json, split_line, split_rows
from asrkit.io.text import legacy_encoding, read_text
from asrkit.runtime.errors import InputError

MANIFEST_SUFFIXES = (".csv", ".tsv", ".psv", ".jsonl", ".ndjson", ".json", ".txt")
LJSPEECH = re.compile("LJ[0-9]{3}-[0-9]{4}")
_HEAD_LINES = 20
_HEAD_CHARACTERS = 20_000
_JSON_KEY = re.compile(r'"([^"\\]{1,40})"\s*+:')
_TIME = re.compile(rf"{CLOCK}|[0-9]++[.,][0-9]++")

# Names are compared without case, spaces or punctuation, and listed in order of preference.
_NAMES = {
    "audio": "audio path wav file filename wavfilename audiofilepath audiopath audiofile audiofilename filepath "
    "wavpath wavfile wavname audioname fname recording clip sound media",
    "text": "text transcript transcription sentence words normalizedtext normalisedtext txt wrd prompt caption phrase "
    "utterance word label",
    "speaker": "speaker speakerid spk spkid clientid speakername spkr talker participant participantid reader readerid",
    "id": "id utterance utteranceid utt uttid key",
    "set": "split set subset partition",
}
_TIMES = {
    "start": "start begin beginning onset from tmin xmin t0 offset",
    "end": "end stop finish to tmax xmax offset",
    "duration": "duration dur length len",
}
# What the title of a time may also hold, as in start_time, Start (ms), or ELAN's "Begin Time - ss.msec".
_MILLISECONDS = {"ms", "msec", "msecs", "millis", "milliseconds"}
_FILLERS = {"time", "timestamp", "ts", "t", "segment", "seg", "utterance", "utt", "audio", "clip", "in", "at"}
_FILLERS |= {"hh", "mm", "ss", "s", "sec", "secs", "second", "seconds", *_MILLISECONDS}


class Table(NamedTuple):
    """`columns` has the title for each meaning that has one: a key of _NAMES or of _TIMES."""

    rows: list[Record]
    columns: dict[str, str]
    unused: list[str]

    def get(self, row: Record, meaning: str) -> str:
        return row.fields.get(self.columns[meaning], "") if meaning in self.columns else ""

    def time(self, row: Record, meaning: str) -> float | None:
        """In seconds. None is for a time that is not given."""
        field = self.get(row, meaning)
        if not field or (meaning != "start" and field in ("-1", "-1.0")):
            return None
        title = words_of(self.columns[meaning])
        unit = 0.001 if _MILLISECONDS.intersection(title) and "ss" not in title else 1.0
        return seconds(field, row.where, f"the {meaning}", unit)


def _columns(titles: Iterable[str]) -> dict[str, str]:
    free = {title: words_of(title) for title in titles}
    columns = {}
    for meaning, names in (_NAMES | _TIMES).items():
        by_name = {_name(words, meaning): title for title, words in reversed(free.items())}
        if matches := [by_name[name] for name in names.split() if name in by_name]:
            columns[meaning] = matches[0]
            del free[matches[0]]
    return columns


def _name(title: list[str], meaning: str) -> str:
    if meaning in _TIMES:
        return "".join(word for word in title if word not in _FILLERS).removesuffix("time")
    return "".join(title)


def is_manifest(path: Path) -> bool:
    """Whether the start of a file is that of a manifest. The rest may be broken, or need --encoding."""
    if path.suffix.lower() not in MANIFEST_SUFFIXES:
        return False
    setting = legacy_encoding.set(legacy_encoding.get() or "latin-1")
    try:
        head = read_text(path)[:_HEAD_CHARACTERS]
    except InputError:
        return False
    finally:
        legacy_encoding.reset(setting)
    if looks_like_json(head):
        return {"audio", "text"} <= _columns(_JSON_KEY.findall(head)).keys()
    lines = head.split("\n")
    return bool(_header(lines, path) or _first_row(lines, path))


def read_rows(path: Path) -> Table:
    text = read_text(path)
    if looks_like_json(text) or "json" in path.suffix.lower():
        rows = json_records(text, path)
        titles = list(dict.fromkeys(title for row in rows for title in row.fields))
    else:
        titles, rows = _delimited(text.split("\n"), path)
    columns = _columns(titles)
    if "audio" not in columns and "id" in columns:  # Then the id names the audio.
        columns["audio"] = columns.pop("id")
    if not {"audio", "text"} <= columns.keys():
        raise InputError(f'{path}: has no keys for the audio and the words. Name them "audio" and "text".')
    if repeated := [title for title in columns.values() if titles.count(title) > 1]:
        raise InputError(f'{path}: has two columns called "{repeated[0]}". Rename one of them.')
    return Table(rows, columns, [title for title in titles if title and title not in columns.values()])


def _delimited(lines: list[str], path: Path) -> tuple[list[str], list[Record]]:
    """The titles, and the rows."""
    titles: list[str] = []
    if header := _header(lines, path):
        (_, titles), *rows = split_rows(lines, *header)
    elif first_row := _first_row(lines, path):
        rows = list(split_rows(lines, *first_row))
        titles = _titles_by_order([fields for _, fields in rows], first_row[1])
    if not titles:
        raise InputError(f'{path}: has no header that names the columns. Start it with one, as "audio,text,speaker".')
    columns = _columns(titles)
    needed = 1 + max(titles.index(columns[meaning]) for meaning in ("audio", "text") if meaning in columns)
    records = []
    for number, fields in rows:
        if not header and len(titles) == 3 and not any(fields[2:]):  # LJSpeech's row with nothing to spell out
            fields = [*fields[:2], *fields[1:2]]
        if any(fields[len(titles) :]) or len(fields) < needed:
            raise InputError(
                f"{path}:{number}: has {len(fields)} columns where {len(titles)} are expected. "
                "Quote text that holds the separator."
            )
        if fields != titles:  # Manifests that were joined repeat their header.
            records.append(Record(f"{path}:{number}", dict(zip(titles, fields))))
    return titles, records


def _header(lines: list[str], path: Path) -> tuple[int, str] | None:
    """The index of the line that names the columns, and its delimiter. A title may come before it."""
    for index, line in enumerate(lines[:_HEAD_LINES]):
        for delimiter in DELIMITERS:
            titles = split_line(line[:_HEAD_CHARACTERS], delimiter)
            columns = _columns(titles)
            if {"audio", "text"} <= columns.keys():
                return index, delimiter
            if {"id", "text"} <= columns.keys():  # A manifest only if the ids are the names of audio
                following = (split_line(row, delimiter) for row in lines[index + 1 : index + _HEAD_LINES])
                if any(_names_audio(dict(zip(titles, row)).get(columns["id"], ""), path) for row in following):
                    return index, delimiter
    return None


def _first_row(lines: list[str], path: Path) -> tuple[int, str] | None:
    """The index of the first row and its delimiter, if it starts with the name of audio. A title may come before it."""
    for delimiter in "|\t;,":
        rows = [split_line(line, delimiter) for line in lines[:_HEAD_LINES]]
        first = next((index for index, row in enumerate(rows) if any(row[1:])), None)
        if first is not None and _names_audio(rows[first][0], path):
            return None if any(_names_audio(row[0], path) for row in rows[:first]) else (first, delimiter)
    return None


def _names_audio(name: str, manifest: Path) -> bool:
    (source,) = find_audio([name], manifest)
    return is_file(source) and is_audio(Path(source))


def _titles_by_order(rows: list[list[str]], delimiter: str) -> list[str]:
    """Two layouts need no header: the audio and its words, and LJSpeech's id|written|spoken."""
    if all(_TIME.fullmatch(field) for row in rows for field in row[1:2]):
        return []
    if len(rows[0]) == 2 or not any(field for row in rows for field in row[2:]):
        return ["audio", "text"]
    # Where nothing was to be spelled out, LJSpeech's two texts are the same, as a speaker and a text never are.
    if delimiter == "|" and any(len(row) == 3 and (row[1] == row[2] or LJSPEECH.fullmatch(row[0])) for row in rows):
        return ["audio", "as written", "text"]
    return []
