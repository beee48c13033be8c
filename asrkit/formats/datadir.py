"""Kaldi's data directory: wav.scp, text, utt2spk and optionally segments."""

import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from asrkit.formats.tables import Report, Row, format_table, read_rows, refuse
from asrkit.formats.text import number
from asrkit.runtime.errors import InputError

TABLES = ("wav.scp", "text", "utt2spk", "segments")
_COPY = re.compile(r"^((sp|snr)-?[\d.]+-)+")


@dataclass(frozen=True)
class Utterance:
    """`source` is a path, or a shell command that ends in "|". `words` is None when there is no transcript."""

    name: str
    source: str
    speaker: str
    words: tuple[str, ...] | None = None
    recording: str | None = None
    start: float = 0.0
    end: float | None = None


def original(name: str) -> str:
    """The speaker or utterance that a sped-up or noisy copy was made from."""
    return _COPY.sub("", name)


def name_from(path: Path) -> str:
    """A file's stem as a table key, which cannot hold spaces."""
    stem = re.sub(r"(?i)\.wav$", "", path.stem)
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", stem))


def read_data(folder: Path, report: Report = refuse) -> list[Utterance]:
    """The utterances, sorted by name. If `report` returns after a problem, the rows concerned are left out."""
    if not (folder / "wav.scp").is_file():
        raise InputError(f"{folder}: not a data directory, as it has no wav.scp. Make one with `asrkit prepare`.")
    audio, text, speakers, segments = (
        read_rows(folder / name, report) if (folder / name).exists() else None for name in TABLES
    )
    audio = audio or {}
    listed, home = (audio, "wav.scp") if segments is None else (segments, "segments")
    fix = f"Run `asrkit validate --fix {folder}` to drop it."
    for name, row in (text or {}).items():
        if name not in listed:
            report(f'{row.where}: utterance "{name}" is not in {home}. {fix}')
    utterances = []
    for name, row in sorted(listed.items()):
        try:
            recording, start, end = (None, 0.0, None) if segments is None else _segment(row, audio)
            source = audio[recording or name]
            if not source.value:
                raise InputError(f'{source.where}: "{recording or name}" has no audio file. Add its path.')
        except InputError as error:
            report(str(error))
            continue
        words = tuple(text[name].value.split()) if text and name in text else None
        speaker = "_".join(speakers[name].value.split()) if speakers and name in speakers else ""
        utterances.append(Utterance(name, locate(source.value, folder), speaker or name, words, recording, start, end))
    if not listed:
        report(f"{folder / home}: is empty. List at least one recording.")
    return utterances


def _segment(row: Row, audio: dict[str, Row]) -> tuple[str, float, float | None]:
    fields = row.value.split()
    if len(fields) != 3:
        raise InputError(f"{row.where}: has {len(fields) + 1} fields. Write: utterance recording start end.")
    if fields[0] not in audio:
        raise InputError(f'{row.where}: recording "{fields[0]}" is not in wav.scp. Add it there.')
    start, end = number(fields[1], row.where, "the start"), number(fields[2], row.where, "the end")
    if start < 0 or (end <= start and end != -1):
        raise InputError(f"{row.where}: runs from {start:g} to {end:g} s. Give an end after the start, or -1.")
    return fields[0], start, None if end == -1 else end


def locate(source: str, folder: Path) -> str:
    """Find an audio file from the current directory, `folder`, or its parent. Unfound names come back as given."""
    if source.endswith("|"):
        return source
    bare = source[1:-1] if len(source) > 2 and source[0] == source[-1] and source[0] in "\"'" else source
    for spelling in dict.fromkeys((source, bare, unicodedata.normalize("NFD", bare), bare.replace("\\", "/"))):
        for base in (Path.cwd(), folder.absolute(), folder.resolve().parent):
            path = base / os.path.expanduser(spelling)  # noqa: PTH111  Path.expanduser raises for unknown users
            if os.path.isfile(path):  # noqa: PTH113  Path.is_file raises for names that are too long
                return str(path)
    return source


def format_data(utterances: Iterable[Utterance]) -> dict[str, str]:
    """The content of each file of a data directory."""
    items = list(utterances)
    by_speaker: dict[str, list[str]] = {}
    for utterance in sorted(items, key=lambda u: u.name):
        by_speaker.setdefault(utterance.speaker, []).append(utterance.name)
    files = {
        "wav.scp": format_table({u.recording or u.name: u.source for u in items}),
        "utt2spk": format_table({u.name: u.speaker for u in items}),
        "spk2utt": format_table(by_speaker),
    }
    if any(u.words is not None for u in items):
        files["text"] = format_table({u.name: u.words for u in items if u.words is not None})
    if any(u.recording for u in items):
        spans = {u.name: f"{u.recording or u.name} {u.start!r} {-1 if u.end is None else u.end!r}" for u in items}
        files["segments"] = format_table(spans)
    return files
