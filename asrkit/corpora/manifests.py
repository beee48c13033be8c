"""Manifests: a row for each utterance, in CSV, TSV, bars or JSON lines, whose columns are known by their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

from asrkit.corpora.corpus import Sets
from asrkit.corpora.files import find_audio, is_audio
from asrkit.corpora.naming import bare_stem, distinct, places, set_named, speaker_of, words_of
from asrkit.io.kaldi.datadir import Utterance, is_file, key
from asrkit.io.labels.times import CLOCK, seconds
from asrkit.io.records import DELIMITERS, Record, json_records, looks_like_json, split_line, split_rows
from asrkit.io.text import read_bytes, read_text
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

MANIFEST_SUFFIXES = (".csv", ".tsv", ".psv", ".jsonl", ".ndjson", ".json", ".txt")
_LJSPEECH = re.compile("LJ[0-9]{3}-[0-9]{4}")
_HEAD_LINES = 20
_HEAD_BYTES = 20_000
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


def _columns(titles: Iterable[str]) -> dict[str, str]:
    """The title for each meaning that has one. A meaning is a key of _NAMES or of _TIMES."""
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
    head = ""
    if path.suffix.lower() in MANIFEST_SUFFIXES:
        with suppress(InputError):
            head = read_bytes(path)[:_HEAD_BYTES].decode("latin-1")
            head = read_text(path)[:_HEAD_BYTES]
    if looks_like_json(head):
        return {"audio", "text"} <= _columns(re.findall(r'"([^"\\]{1,40})"\s*+:', head)).keys()
    return bool(_header(head.splitlines(), path) or _first_row(head.splitlines(), path))


def _read_table(path: Path) -> tuple[list[str], list[Record]]:
    """The titles, and the rows."""
    text = read_text(path)
    if looks_like_json(text) or "json" in path.suffix.lower():
        records = json_records(text, path)
        return list(dict.fromkeys(title for record in records for title in record.fields)), records
    lines = text.split("\n")
    titles: list[str] = []
    if header := _header(lines, path):
        (_, titles), *rows = split_rows(lines, *header)
    elif first_row := _first_row(lines, path):
        rows = list(split_rows(lines, *first_row))
        titles = _titles_by_order([fields for _, fields in rows], first_row[1])
    if not titles:
        raise InputError(f'{path}: has no header that names the columns. Start it with one, as "audio,text,speaker".')
    needed = 1 + max(titles.index(title) for meaning, title in _columns(titles).items() if meaning in ("audio", "text"))
    records = []
    for number, fields in rows:
        if not header and len(titles) == 3 and not any(fields[2:]):  # LJSpeech's row with nothing to spell out
            fields = [*fields[:2], *fields[1:2]]
        if any(fields[len(titles) :]) or len(fields) < needed:
            problem = f"has {len(fields)} columns where {len(titles)} are expected"
            raise InputError(f"{path}:{number}: {problem}. Quote text that holds the separator.")
        if fields != titles:  # Manifests that were joined repeat their header.
            records.append(Record(f"{path}:{number}", dict(zip(titles, fields))))
    return titles, records


def _header(lines: list[str], path: Path) -> tuple[int, str] | None:
    """The index of the line that names the columns, and its delimiter. A title may come before it."""
    for (index, line), delimiter in product(enumerate(lines[:_HEAD_LINES]), DELIMITERS):
        titles = split_line(line[:_HEAD_BYTES], delimiter)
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
    titles, records = _read_table(path)
    columns = _columns(titles)
    if "audio" not in columns and "id" in columns:  # Then the id names the audio.
        columns["audio"] = columns.pop("id")
    if not {"audio", "text"} <= columns.keys():
        raise InputError(f'{path}: has no keys for the audio and the words. Name them "audio" and "text".')
    if repeated := [title for title in columns.values() if titles.count(title) > 1]:
        raise InputError(f'{path}: has two columns called "{repeated[0]}". Rename one of them.')
    if unused := [title for title in titles if title and title not in columns.values()]:
        may_be_times = any(_TIME_WORDS.intersection(words_of(title)) for title in unused)
        advice = ". Name times start and end, in seconds, if they belong to the audio." if may_be_times else ""
        (log.warning if advice else log.info)("%s: did not use the column(s) %s%s", path, listing(unused, 20), advice)
    sets: Sets = defaultdict(list)
    if not records:
        return sets

    tally = Tally(path, strict)
    utterances = []
    parts = []
    rows = [{meaning: own[title] for meaning, title in columns.items() if title in own} for _, own in records]
    for (where, _), row, source in zip(records, rows, find_audio([row.get("audio", "") for row in rows], path)):
        try:
            utterances.append(_utterance(row, columns, source, where))
            parts.append(set_named(row.get("set", "")))
            tally.done += 1
        except InputError as error:
            tally.skip(where.removeprefix(f"{path.parent}/"), error)
    tally.close()
    _check_repeats(utterances)
    if missing := [one.source for one in utterances if not is_file(one.source)]:
        log.warning("%s: %d audio files were not found: %s", path, len(missing), listing(missing))

    audio = [Path(one.source) for one in utterances]
    place_of = places(Path(audio[0].anchor), audio)
    if not any(parts):
        parts = [part or place_of[file].part for file in audio]
    utterances = _with_ids(utterances, are_timed=bool({"start", "end"} & columns.keys()))
    speakers = _speakers(utterances, [place_of[file].folders for file in audio])
    for own_part, utterance, speaker in zip(parts, utterances, speakers):
        sets[own_part].append(replace(utterance, speaker=speaker or utterance.name))
    return sets


def _utterance(row: dict[str, str], columns: dict[str, str], source: str, where: str) -> Utterance:
    """Its id and its speaker are empty unless the row gives them. A duration with no start is the whole file's."""

    def time(meaning: str) -> float | None:
        if not row.get(meaning) or (meaning != "start" and row[meaning] in ("-1", "-1.0")):
            return None
        title = words_of(columns[meaning])
        unit = 0.001 if _MILLISECONDS.intersection(title) and "ss" not in title else 1.0
        return seconds(row[meaning], where, f"the {meaning}", unit)

    if not source or source.endswith("|") or "\n" in source or "\r" in source:
        raise InputError(f"{where}: names no audio file. Give its path.")
    if "text" not in row:
        raise InputError(f'{where}: has no "{columns["text"]}". Give the words as one string.')
    start = time("start")
    end = time("end")
    if start is None and end is not None and "start" in columns:
        raise InputError(f"{where}: has an end but no start. Give both, or neither for the whole file.")
    start = start or 0.0
    if end is None and "start" in columns and (duration := time("duration")) is not None:
        end = round(start + duration, 7)
    if end is not None and end <= start:
        raise InputError(f"{where}: runs from {start:g} to {end:g} s. Give an end after the start.")
    name, speaker = (key(row.get(meaning, "")) for meaning in ("id", "speaker"))
    return Utterance(name, source, speaker, tuple(row["text"].split()), None, start, end, text_source=where)


def _check_repeats(utterances: list[Utterance]) -> None:
    """Rows that give one stretch of audio different words have times that were not understood."""
    open_ended: dict[str, Utterance] = {}
    named: dict[str, Utterance] = {}
    for one in utterances:
        if one.end is None and (other := open_ended.setdefault(one.source, one)).words != one.words:
            problem = f"has the audio of {other.text_source}, other words, and no end time"
            raise InputError(f"{one.text_source}: {problem}. Correct the path, or give the columns start and end.")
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


def _speakers(utterances: list[Utterance], folders: list[tuple[str, ...]]) -> list[str]:
    """If no row names one, they come from the audio's paths, where every path names one and not all the same."""
    given = [one.speaker for one in utterances]
    if any(given):
        return given
    if all(_LJSPEECH.fullmatch(one.name) for one in utterances):
        return ["LJ"] * len(utterances)
    found = [speaker_of(Path(one.source), own, one.words or ()) for one, own in zip(utterances, folders)]
    return found if all(found) and len(set(found)) > 1 else given
