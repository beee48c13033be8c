"""Kaldi's data directory: wav.scp, text, utt2spk and optionally segments and reco2file_and_channel."""

import os
import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from asrkit.io.kaldi.tables import Report, Row, format_table, read_rows, refuse
from asrkit.io.text import number
from asrkit.runtime.arrays import grouped
from asrkit.runtime.errors import InputError

TABLES = ("wav.scp", "text", "utt2spk", "segments", "reco2file_and_channel")
_COPY = re.compile(r"^((sp|snr|copy)-?[\d.]+-)+")


@dataclass(frozen=True)
class Utterance:
    """`source` is a path, or a shell command that ends in "|". `words` is None when there is no transcript.

    `channel` is the one channel of `source` that holds the utterance, counted from 0 as in `segments`.
    `file_and_channel` is what a CTM calls the recording, such as ("sw02001", "A").
    `text_source` is the file that the words were read from, with its line if it is a manifest.
    """

    name: str
    source: str
    speaker: str
    words: tuple[str, ...] | None = None
    recording: str | None = None
    start: float = 0.0
    end: float | None = None
    channel: int | None = None
    file_and_channel: tuple[str, ...] | None = None
    text_source: str | None = field(default=None, compare=False)


def original(name: str) -> str:
    """The speaker or utterance that a sped-up, noisy or training copy was made from."""
    return _COPY.sub("", name)


def key(text: str) -> str:
    """`text` as a key of a table, which cannot hold spaces."""
    return "_".join(unicodedata.normalize("NFC", text).split())


def file_name(utterance: str, suffix: str) -> str:
    """Percent-encoded, so that no utterance's name can lead out of its folder."""
    return quote(utterance, safe="") + suffix


def read_data(folder: Path, report: Report = refuse) -> list[Utterance]:
    """The utterances, sorted by name. If `report` returns after a problem, the rows concerned are left out."""
    if not (folder / "wav.scp").is_file():
        raise InputError(f"{folder}: not a data directory, as it has no wav.scp. Make one with `asrkit prepare`.")
    audio = read_rows(folder / "wav.scp", report)
    optional = [folder / name for name in ("text", "utt2spk", "reco2file_and_channel")]
    text, speakers, sides = (read_rows(path, report) if path.exists() else {} for path in optional)
    segmented = (folder / "segments").exists()
    listed = read_rows(folder / "segments", report) if segmented else audio
    listing = "segments" if segmented else "wav.scp"

    fix = f"Run `asrkit validate --fix {folder}` to drop it."
    for name, row in text.items():
        if name not in listed:
            report(f'{row.where}: utterance "{name}" is not in {listing}. {fix}')

    utterances = []
    for name, row in sorted(listed.items()):
        try:
            recording, start, end, channel = _segment(row, audio) if segmented else (name, 0.0, None, None)
            if not audio[recording].value:
                raise InputError(f'{audio[recording].where}: "{recording}" has no audio file. Add its path.')
            side = tuple(_fields(sides[recording], "recording file channel", [2])) if recording in sides else None
        except InputError as error:
            report(str(error))
            continue
        source = locate(audio[recording].value, folder)
        words = tuple(text[name].value.split()) if name in text else None
        speaker = key(speakers[name].value) if name in speakers else ""
        text_source = None if words is None else str(folder.absolute() / "text")
        segment = (recording if segmented else None, start, end, channel)
        utterances.append(Utterance(name, source, speaker or name, words, *segment, side, text_source))
    if not listed:
        report(f"{folder / listing}: is empty. List at least one recording.")
    return utterances


def _segment(row: Row, audio: dict[str, Row]) -> tuple[str, float, float | None, int | None]:
    """The recording, start, end and channel on a line of `segments`."""
    fields = _fields(row, "utterance recording start end [channel]", (3, 4))
    recording = fields[0]
    if recording not in audio:
        raise InputError(f'{row.where}: recording "{recording}" is not in wav.scp. Add it there.')
    start = number(fields[1], row.where, "the start")
    end = number(fields[2], row.where, "the end")
    if start < 0 or (end <= start and end != -1):
        raise InputError(f"{row.where}: runs from {start:g} to {end:g} s. Give an end after the start, or -1.")
    name = "".join(fields[3:]).upper()  # Kaldi's number, or the letter that NIST gives a side of a call
    if not re.fullmatch("[0-9]{0,3}|A|B", name):
        raise InputError(f'{row.where}: the channel is "{name[:40]}". Write 0 for the first channel, 1 for the second.')
    channel = int(name) if name.isdecimal() else {"A": 0, "B": 1}.get(name)
    return recording, start, None if end == -1 else end, channel


def _fields(row: Row, form: str, counts: Container[int]) -> list[str]:
    """Those after the key, whose number must be one of `counts`."""
    if len(fields := row.value.split()) not in counts:
        raise InputError(f"{row.where}: has {len(fields) + 1} fields. Write: {form}.")
    return fields


def locate(source: str, folder: Path) -> str:
    """Find an audio file from the current directory, `folder`, or its parent. Unfound names come back as given."""
    if source.endswith("|"):
        return source
    found = (find_file(source, base) for base in (Path.cwd(), folder.absolute(), folder.resolve().parent))
    return next(filter(None, found), source)


def find_file(name: str, base: Path, suffixes: Sequence[str] = ("",)) -> str | None:
    """The file that `name` means from `base`. It may be quoted, come from Windows or a Mac, or lack a suffix."""
    bare = name[1:-1] if len(name) > 2 and name[0] == name[-1] and name[0] in "\"'" else name
    for spelling in dict.fromkeys((name, bare, unicodedata.normalize("NFD", bare), bare.replace("\\", "/"))):
        path = base / os.path.expanduser(spelling)  # noqa: PTH111  Path.expanduser raises for unknown users
        for suffix in suffixes:
            if is_file(f"{path}{suffix}"):
                return f"{path}{suffix}"
    return None


def is_file(path: str) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  Path.is_file raises for names that are too long


def format_data(utterances: Iterable[Utterance]) -> dict[str, str]:
    """The content of each file of a data directory."""
    items = list(utterances)
    tables: dict[str, dict] = {
        "wav.scp": {u.recording or u.name: u.source for u in items},
        "utt2spk": {u.name: u.speaker for u in items},
        "spk2utt": grouped((u.speaker, u.name) for u in sorted(items, key=lambda u: u.name)),
        "text": {u.name: u.words for u in items if u.words is not None},
        "reco2file_and_channel": {u.recording or u.name: u.file_and_channel for u in items if u.file_and_channel},
    }
    if any(u.recording or u.channel is not None for u in items):
        tables["segments"] = {u.name: _segment_line(u) for u in items}
    return {name: format_table(table) for name, table in tables.items() if table or name == "wav.scp"}


def _segment_line(one: Utterance) -> str:
    channel = "" if one.channel is None else one.channel
    return f"{one.recording or one.name} {one.start} {-1 if one.end is None else one.end} {channel}"
