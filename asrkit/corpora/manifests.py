"""Manifests: a row for each utterance, in CSV, TSV, bars or JSON lines."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.columns import Columns
from asrkit.corpora.corpus import Sets
from asrkit.corpora.files import bare_stem
from asrkit.corpora.locating import find_audio
from asrkit.corpora.naming import distinct, key, places, set_named, speaker_of
from asrkit.corpora.rows import LJSPEECH, read_rows
from asrkit.io.kaldi.datadir import Utterance, is_file
from asrkit.io.records import Record
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log


def read_manifest(path: Path, strict: bool = False, part: str | None = None) -> Sets:
    """The utterances, under the sets that a column puts them in; else under `part`; else as their folders say."""
    columns, records = read_rows(path)
    if not records:
        return {}
    _report_unused(path, columns)
    sources = find_audio([columns.audio(record) for record in records], path)
    rows = _usable_rows(path, columns, records, sources, strict)
    _check_stretches(columns, rows)
    utterances = _with_ids(columns, rows)
    if missing := [utterance.source for utterance in utterances if not is_file(utterance.source)]:
        log.warning("%s: %d audio files were not found: %s", path, len(missing), listing(missing))

    audio = [Path(utterance.source) for utterance in utterances]
    place_of = places(Path(audio[0].anchor), audio)
    if not any(columns.get(record, "speaker") for record in records):
        utterances = _with_speakers(path, utterances, [place_of[file].folders for file in audio])
    parts = [set_named(columns.get(record, "set")) for record, _ in rows]
    if not any(parts):
        parts = [part or place_of[file].part for file in audio]
    sets: Sets = {}
    for own_part, utterance in zip(parts, utterances):
        sets.setdefault(own_part, []).append(utterance)
    return sets


def _report_unused(path: Path, columns: Columns) -> None:
    if columns.unused_times:
        log.warning(
            "%s: did not use the column(s) %s. Name times start and end, in seconds, if they belong to the audio.",
            path,
            listing(columns.unused_times),
        )
    if others := [title for title in columns.unused if title not in columns.unused_times]:
        log.info("%s: did not use the column(s) %s", path, listing(others, 20))


def _usable_rows(
    path: Path, columns: Columns, records: list[Record], sources: list[str], strict: bool
) -> list[tuple[Record, Utterance]]:
    """Each row that can be used, with its utterance, which has no id yet."""
    tally = Tally(path, strict)
    rows = []
    for record, source in zip(records, sources):
        try:
            rows.append((record, _utterance(columns, record, source)))
            tally.done += 1
        except InputError as error:
            tally.skip(record.where.removeprefix(f"{path.parent}/"), error)
    tally.close()
    return rows


def _utterance(columns: Columns, record: Record, source: str) -> Utterance:
    if not source or source.endswith("|") or "\n" in source or "\r" in source:
        raise InputError(f"{record.where}: names no audio file. Give its path.")
    if columns.titles["text"] not in record.fields:
        raise InputError(f'{record.where}: has no "{columns.titles["text"]}". Give the words as one string.')
    start, end = columns.span(record)
    speaker = key(columns.get(record, "speaker"))
    words = tuple(columns.get(record, "text").split())
    return Utterance("", source, speaker, words, start=start, end=end, text_source=record.where)


def _check_stretches(columns: Columns, rows: list[tuple[Record, Utterance]]) -> None:
    """Rows that give one stretch of audio different words have times that were not understood."""
    open_ended: dict[str, tuple[Record, Utterance]] = {}
    for record, utterance in rows:
        if utterance.end is not None:
            continue
        earlier, other = open_ended.setdefault(utterance.source, (record, utterance))
        if other.words != utterance.words:
            hint = f" in place of {listing(columns.unused)}" if columns.unused else ""
            raise InputError(
                f"{record.where}: has the audio of {earlier.where}, other words, and no end time. "
                f"Correct the path, or give the columns start and end in seconds{hint}."
            )


def _with_ids(columns: Columns, rows: list[tuple[Record, Utterance]]) -> list[Utterance]:
    """An id is the row's own, or else its file's name, with the row's number if that name recurs."""
    stems = {utterance.source: key(bare_stem(Path(utterance.source))) or "audio" for _, utterance in rows}
    recordings = dict(zip(stems, distinct(list(stems.values()))))
    uses = Counter(stems[utterance.source] for _, utterance in rows)
    names = []
    first_at: dict[str, str] = {}
    for index, (record, utterance) in enumerate(rows, 1):
        stem = stems[utterance.source]
        name = key(columns.get(record, "name")) if "audio" in columns.titles else ""
        if name and first_at.setdefault(name, record.where) != record.where:
            raise InputError(f'{record.where}: "{name}" is already at {first_at[name]}. Delete or rename one of them.')
        names.append(name or (stem if uses[stem] == 1 else f"{stem}-{index:05}"))
    utterances = []
    for name, (_, utterance) in zip(distinct(names), rows):
        recording = recordings[utterance.source] if columns.are_timed else None
        utterances.append(replace(utterance, name=name, speaker=utterance.speaker or name, recording=recording))
    return utterances


def _with_speakers(path: Path, utterances: list[Utterance], folders: list[tuple[str, ...]]) -> list[Utterance]:
    """Take speakers from the audio's paths, as in a folder, if every path names one and they are not all the same."""
    if all(LJSPEECH.fullmatch(utterance.name) for utterance in utterances):
        return [replace(utterance, speaker="LJ") for utterance in utterances]
    speakers = [speaker_of(Path(one.source), own, " ".join(one.words or ())) for one, own in zip(utterances, folders)]
    if not all(speakers) or len(set(speakers)) == 1:
        return utterances
    log.info("%s: has no speaker column, so the speakers are taken from the paths of the audio", path)
    return [replace(utterance, speaker=str(speaker)) for utterance, speaker in zip(utterances, speakers)]
