"""Utterances from manifests: a row for each, in CSV, TSV, bars or JSON lines."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.corpus import Sets, with_distinct_ids
from asrkit.corpora.files import find_audio
from asrkit.corpora.naming import bare_stem, distinct, key, places, set_named, speaker_of, words_of
from asrkit.corpora.rows import LJSPEECH, Table, is_manifest, read_rows
from asrkit.io.kaldi.datadir import Utterance, is_file, read_data
from asrkit.io.records import Record
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, log

_TIME_WORDS = {"time", "times", "timestamp", "start", "begin", "onset", "offset", "end", "stop"}
_UNCHECKED = ("invalidated.tsv", "other.tsv")  # Common Voice's clips that listeners refused, or have not heard
_PRECEDENCE = ("test", "dev", "train", None)


def read_manifest(path: Path, strict: bool = False, part: str | None = None) -> Sets:
    """The utterances, under the sets that a column puts them in; else under `part`; else as their folders say."""
    table = read_rows(path)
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
    if all(LJSPEECH.fullmatch(one.name) for one in utterances):
        return ["LJ"] * len(utterances)
    found = [speaker_of(Path(one.source), own, one.words or ()) for one, own in zip(utterances, folders)]
    if not all(found) or len(set(found)) == 1:
        return given
    log.info("%s: has no speaker column, so the speakers are taken from the paths of the audio", path)
    return found


def find_listings(files: Sequence[Path], audio: Sequence[Path]) -> dict[Path, str | None]:
    """Each manifest and wav.scp, with the set that its name or its folder gives it."""
    stems = {bare_stem(path) for path in audio}
    found = [path for path in files if path.name == "wav.scp"]
    data_directories = {path.parent for path in found}
    for path in files:
        is_transcript = path.suffix.lower() == ".txt" and bare_stem(path) in stems
        is_unchecked = path.name in _UNCHECKED and (path.parent / "clips").is_dir()
        if not (is_transcript or is_unchecked or path.parent in data_directories) and is_manifest(path):
            found.append(path)
    place_of = places(Path(found[0].anchor), [*found, *audio]) if found else {}
    return {path: set_named(path.stem) or place_of[path].part for path in found}


def read_listings(root: Path, listings: dict[Path, str | None], strict: bool) -> Sets:
    """A stretch of audio that several files list counts once: in test, dev or train, in that order."""
    groups = []
    for path, part in listings.items():
        sets = {part: read_data(path.parent)} if path.name == "wav.scp" else read_manifest(path, strict, part)
        groups += [(own_part, path, utterances) for own_part, utterances in sets.items()]

    first: dict[object, tuple[Path, Utterance]] = {}
    merged: Sets = defaultdict(list)
    taken: set[str] = set()
    for part, path, utterances in sorted(groups, key=lambda group: _PRECEDENCE.index(group[0])):
        fresh = []
        for one in utterances:
            stretch = (os.path.normpath(one.source), one.start, one.end, one.channel)
            other_path, other = first.setdefault(stretch, (path, one))
            if other_path == path:
                fresh.append(one)
            elif other.words != one.words:
                raise InputError(
                    f"{path}: gives {one.source} other words than {other_path} does. "
                    "Move one of the two away, or give the other as the corpus."
                )
        if repeats := len(utterances) - len(fresh):
            log.info("%s: %d of its utterances are taken from another list", path, repeats)
        label = key("-".join(path.relative_to(root).parts[:-1]) or path.stem)
        merged[part] += with_distinct_ids(fresh, taken, label)
    return merged
