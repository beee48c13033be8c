"""Writing running records: those of recordings with their class's table, and that of a live reading."""

import json
import os
import sys
from contextlib import nullcontext, suppress
from dataclasses import asdict
from pathlib import Path

import click

from asrkit.audio import read_utterances
from asrkit.audio.stream import open_microphone, read_stream
from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import Frames, to_seconds
from asrkit.inference.assessment import LiveReading, ReadingPlace, Tutor
from asrkit.inference.bundle import Bundle
from asrkit.inference.outputs import Output, Result
from asrkit.inference.sources import Sources
from asrkit.io.options import AudioOptions
from asrkit.io.text import read_text
from asrkit.reading.options import THRESHOLD
from asrkit.reading.pages import as_tiers, class_csv, class_page, format_table, record_page
from asrkit.reading.record import RunningRecord
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import write_file

_PAGE_RATE = 16000
_WORDS_SHOWN = 4  # On each side of a live reader's place


def read_passage(path: Path) -> tuple[str, ...]:
    if not (text := tuple(read_text(path).split())):
        raise InputError(f"{path}: has no words. Give the text that is to be read.")
    return text


def write_records(tutor: Tutor, sources: Sources, output: Output) -> None:
    utterances = {one.name: one for one in sources.utterances}
    table = _table_file(output, list(utterances)) if output.format == "html" and len(utterances) > 1 else None
    records = {}

    def judge(raw: RawFeatures, features: Frames) -> Result:
        name = raw.entry.name
        passage = tutor.passage(raw.entry.words or ())
        records[name] = record = tutor.record(passage, features[:])
        if record.message:
            log.warning("%s: %s", name, record.message)
        text = f"{name}\n{format_table(record)}"
        if output.format == "html":
            ((_, audio),) = read_utterances([utterances[name]], _PAGE_RATE, sources.reading)
            if isinstance(audio, InputError):
                raise audio
            text = record_page(name, record, passage.written, audio)
        return Result(name, text, asdict(record), as_tiers(record), to_seconds(len(raw.frames)))

    try:
        sources.apply(tutor.assessor.model.front_end, judge, "Assessing", output)
    finally:
        if table and records:  # One bad recording does not cost the class its table.
            files = {name: os.path.relpath(output.file_of(name), table.parent) for name in records}
            failed = {name: RunningRecord([], [], message=str(why)) for name, why in sources.tally.failures.items()}
            rows = dict(sorted((records | failed).items()))
            write_file(table, class_page(rows, files))
            write_file(table.with_suffix(".csv"), class_csv(rows))


def _table_file(output: Output, names: list[str]) -> Path:
    """The page of the class's table, if neither it nor the CSV file would take another's place."""
    if not output.folder:
        raise UsageError(f"a page holds one recording, and there are {len(names)}. Add --output-dir.")
    page = output.folder / "class.html"
    if page.stem in map(str.lower, names):
        raise UsageError(f'a recording is called "{page.stem}", as the table of the class is. Rename it.')
    for file in (page, page.with_suffix(".csv")):
        if file.exists() and not output.overwrite:
            raise InputError(f"{file}: exists already. Name another --output-dir, or add --overwrite.")
    return page


def follow_reader(
    bundle: Bundle, passage: Path, source: str | None, device: str | None, options: AudioOptions, format: str
) -> None:
    """Show the places, and then the record. Without a `source`, the microphone is heard until the reader is done."""
    text = read_passage(passage)
    tutor = Tutor(bundle, [text], THRESHOLD)
    words = tutor.passage(text)
    rate = bundle.front_end.rate
    audio = nullcontext(read_stream(sys.stdin.buffer, options)) if source else open_microphone(device, rate)

    def show(result: ReadingPlace | RunningRecord) -> None:
        if format == "json":
            fields = {"name": "stdin" if source else "microphone", **asdict(result)}
            click.echo(json.dumps(fields | {"final": isinstance(result, RunningRecord)}, ensure_ascii=False))
        elif isinstance(result, RunningRecord):
            click.echo(format_table(result), nl=False)
        else:
            before = words.written[max(result.place - _WORDS_SHOWN, 0) : result.place]
            current = "".join(words.written[result.place : result.place + 1])
            log.info("%s", " ".join([*before, f"[{current}]", *words.written[result.place + 1 :][:_WORDS_SHOWN]]))

    with audio as (chunks, rate):
        reading = LiveReading(tutor, words, rate)
        try:
            with suppress(KeyboardInterrupt):  # Ctrl-C is the ordinary way to stop early.
                for chunk in chunks:
                    for place in reading.feed(chunk):
                        show(place)
                    if reading.full or (reading.done and not source):
                        break
        finally:  # What was read before the audio failed is not lost.
            show(reading.finish())
