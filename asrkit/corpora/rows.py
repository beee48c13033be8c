"""The rows of a manifest, and its columns: named by a header, by JSON keys, or by their order."""

import re
from pathlib import Path

from asrkit.corpora.columns import Columns
from asrkit.corpora.locating import names_audio
from asrkit.io.labels.times import CLOCK
from asrkit.io.records import DELIMITERS, Record, json_records, looks_like_json, split_line, split_rows
from asrkit.io.text import legacy_encoding, read_text
from asrkit.runtime.errors import InputError

MANIFEST_SUFFIXES = (".csv", ".tsv", ".psv", ".jsonl", ".ndjson", ".json", ".txt")
_HEAD_LINES = 20
_HEAD_CHARACTERS = 20_000
_JSON_KEY = re.compile(r'"([^"\\]{1,40})"\s*+:')
_TIME = re.compile(rf"{CLOCK}|[0-9]++[.,][0-9]++")
LJSPEECH = re.compile("LJ[0-9]{3}-[0-9]{4}")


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
        return {"audio", "text"} <= Columns.named(_JSON_KEY.findall(head)).titles.keys()
    lines = head.split("\n")
    return bool(_header(lines, path) or _first_row(lines, path))


def read_rows(path: Path) -> tuple[Columns, list[Record]]:
    text = read_text(path)
    if looks_like_json(text) or "json" in path.suffix.lower():
        records = json_records(text, path)
        columns = Columns.named(title for record in records for title in record.fields)
        if not columns.are_enough:
            raise InputError(f'{path}: has no keys for the audio and the words. Name them "audio" and "text".')
        return columns, records
    lines = text.split("\n")
    if header := _header(lines, path):
        (_, titles), *rows = split_rows(lines, *header)
    elif first_row := _first_row(lines, path):
        rows = list(split_rows(lines, *first_row))
        titles = _titles_by_order([fields for _, fields in rows], first_row[1])
    else:
        titles = []
    columns = Columns.named(titles)
    if not columns.are_enough:
        raise InputError(f'{path}: has no header that names the columns. Start it with one, as "audio,text,speaker".')
    return columns, _records(titles, columns, rows, path)


def _header(lines: list[str], path: Path) -> tuple[int, str] | None:
    """The index of the line that names the columns, and its delimiter. A title may come before it."""
    for index, line in enumerate(lines[:_HEAD_LINES]):
        for delimiter in DELIMITERS:
            titles = split_line(line[:_HEAD_CHARACTERS], delimiter)
            columns = Columns.named(titles)
            if not columns.are_enough:
                continue
            if "audio" in columns.titles:
                return index, delimiter
            # A table of ids and words is a manifest only if the ids are the names of audio.
            following = (split_line(row, delimiter) for row in lines[index + 1 : index + _HEAD_LINES])
            if any(names_audio(dict(zip(titles, row)).get(columns.titles["name"], ""), path) for row in following):
                return index, delimiter
    return None


def _first_row(lines: list[str], path: Path) -> tuple[int, str] | None:
    """The index of the first row and its delimiter, if it starts with the name of audio."""
    for delimiter in "|\t;,":
        rows = [split_line(line, delimiter) for line in lines[:_HEAD_LINES]]
        full = [index for index, row in enumerate(rows) if any(row[1:])]
        if full and names_audio(rows[full[0]][0], path):
            above = [row[0] for row in rows[: full[0]]]
            if not any(names_audio(name, path) for name in above):  # Only a title may be passed over.
                return full[0], delimiter
    return None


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


def _records(titles: list[str], columns: Columns, rows: list[tuple[int, list[str]]], path: Path) -> list[Record]:
    for title in columns.titles.values():
        if titles.count(title) > 1:
            raise InputError(f'{path}: has two columns called "{title}". Rename one of them.')
    needed = 1 + max(titles.index(columns.titles.get(meaning, titles[0])) for meaning in ("audio", "text"))
    records = []
    for number, fields in rows:
        if any(fields[len(titles) :]) or len(fields) < needed:
            raise InputError(
                f"{path}:{number}: has {len(fields)} columns where {len(titles)} are expected. "
                "Quote text that holds the separator."
            )
        named = dict(zip(titles, fields))
        if "as written" in named:
            named["text"] = named.get("text") or named["as written"]
        if fields != titles:  # Manifests that were joined repeat their header.
            records.append(Record(f"{path}:{number}", named))
    return records
