"""Manifests: a row for each utterance, in CSV, TSV, bars or JSON lines, whose columns are known by their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from asrkit.corpora.corpus import Sets
from asrkit.corpora.files import find_audio, is_audio
from asrkit.corpora.naming import bare_stem, distinct, places, set_named, speaker_of, words_of
from asrkit.io.kaldi.datadir import Utterance, is_file, key
from asrkit.io.labels.times import CLOCK, seconds
from asrkit.io.records import DELIMITERS, Record, json_records, looks_like_json, split_line, split_rows
from asrkit.io.text import legacy_encoding, read_text
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

MANIFEST_SUFFIXES = (".csv", ".tsv", ".psv", ".jsonl", ".ndjson", ".json", ".txt")
_LJSPEECH = re.compile("LJ[0-9]{3}-[0-9]{4}")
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

_TIME_WORDS = {"time", "times", "timestamp", "start", "begin", "onset", "offset", "end", "stop"}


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


def _read_table(path: Path) -> Table:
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
    if delimiter == "|" and any(len(row) == 3 and (row[1] == row[2] or _LJSPEECH.fullmatch(row[0])) for row in rows):
        return ["audio", "as written", "text"]
    return []


def read_manifest(path: Path, strict: bool = False, part: str | None = None) -> Sets:
    """The utterances, under the sets that a column puts them in; else under `part`; else as their folders say."""
    table = _read_table(path)
    sets: Sets = defaultdict(list)
    if not table.rows:
        return sets
    if times := [title for title in table.unused if _TIME_WORDS.intersection(words_of(title))]:
        advice = "Name times start and end, in seconds, if they belong to the audio."
        log.warning("%s: did not use the column(s) %s. %s", path, listing(times), advice)
    if others := [title for title in table.unused if title not in times]:
        log.info("%s: did not use the column(s) %s", path, listing(others, 20))

    tally = Tally(path, strict)
    utterances = []
    parts = []
    for row, source in zip(table.rows, find_audio([table.get(row, "audio") for row in table.rows], path)):
        try:
            utterances.append(_utterance(table, row, source))
            parts.append(set_named(table.get(row, "set")))
            tally.done += 1
        except InputError as error:
            tally.skip(row.where.removeprefix(f"{path.parent}/"), error)
    tally.close()
    _check_repeats(table, utterances)
    if missing := [one.source for one in utterances if not is_file(one.source)]:
        log.warning("%s: %d audio files were not found: %s", path, len(missing), listing(missing))

    audio = [Path(one.source) for one in utterances]
    place_of = places(Path(audio[0].anchor), audio)
    if not any(parts):
        parts = [part or place_of[file].part for file in audio]
    utterances = _with_ids(utterances, are_timed=bool({"start", "end"} & table.columns.keys()))
    speakers = _speakers(path, utterances, [place_of[file].folders for file in audio])
    for own_part, utterance, speaker in zip(parts, utterances, speakers):
        sets[own_part].append(replace(utterance, speaker=speaker or utterance.name))
    return sets


def _utterance(table: Table, row: Record, source: str) -> Utterance:
    """Its id and its speaker are empty unless the row gives them. A duration with no start is the whole file's."""
    if not source or source.endswith("|") or "\n" in source or "\r" in source:
        raise InputError(f"{row.where}: names no audio file. Give its path.")
    if table.columns["text"] not in row.fields:
        raise InputError(f'{row.where}: has no "{table.columns["text"]}". Give the words as one string.')
    start = table.time(row, "start")
    end = table.time(row, "end")
    if start is None and end is not None and "start" in table.columns:
        raise InputError(f"{row.where}: has an end but no start. Give both, or neither for the whole file.")
    start = start or 0.0
    if end is None and "start" in table.columns and (duration := table.time(row, "duration")) is not None:
        end = round(start + duration, 7)
    if end is not None and end <= start:
        raise InputError(f"{row.where}: runs from {start:g} to {end:g} s. Give an end after the start.")
    name = key(table.get(row, "id"))
    words = tuple(table.get(row, "text").split())
    return Utterance(name, source, key(table.get(row, "speaker")), words, None, start, end, text_source=row.where)


def _check_repeats(table: Table, utterances: list[Utterance]) -> None:
    """Rows that give one stretch of audio different words have times that were not understood."""
    open_ended: dict[str, Utterance] = {}
    named: dict[str, Utterance] = {}
    for one in utterances:
        if one.end is None and (other := open_ended.setdefault(one.source, one)).words != one.words:
            hint = f" in place of {listing(table.unused)}" if table.unused else ""
            raise InputError(
                f"{one.text_source}: has the audio of {other.text_source}, other words, and no end time. "
                f"Correct the path, or give the columns start and end in seconds{hint}."
            )
        if one.name and (other := named.setdefault(one.name, one)) is not one:
            raise InputError(f'{one.text_source}: "{one.name}" is already at {other.text_source}. Rename one of them.')


def _with_ids(utterances: list[Utterance], are_timed: bool) -> list[Utterance]:
    """An id is the row's own, or else its file's name, with the row's number if that name recurs."""
    stems = {one.source: key(bare_stem(Path(one.source))) or "audio" for one in utterances}
    recordings = dict(zip(stems, distinct(list(stems.values())))) if are_timed else {}
    uses = Counter(stems[one.source] for one in utterances)
    names = []
    for index, one in enumerate(utterances, 1):
        stem = stems[one.source]
        names.append(one.name or (stem if uses[stem] == 1 else f"{stem}-{index:05}"))
    names = distinct(names)
    return [replace(one, name=name, recording=recordings.get(one.source)) for one, name in zip(utterances, names)]


def _speakers(path: Path, utterances: list[Utterance], folders: list[tuple[str, ...]]) -> list[str]:
    """If no row names one, they come from the audio's paths, where every path names one and not all the same."""
    given = [one.speaker for one in utterances]
    if any(given):
        return given
    if all(_LJSPEECH.fullmatch(one.name) for one in utterances):
        return ["LJ"] * len(utterances)
    found = [speaker_of(Path(one.source), own, one.words or ()) for one, own in zip(utterances, folders)]
    if not all(found) or len(set(found)) == 1:
        return given
    log.info("%s: has no speaker column, so the speakers are taken from the paths of the audio", path)
    return found
