"""A running record as a table, as tiers and as a page, and the table of a class. No page needs a network."""

import base64
import csv
import io
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from itertools import groupby
from pathlib import Path
from string import Template
from urllib.parse import quote

import soundfile

from asrkit.audio import Audio
from asrkit.io.labels.intervals import Interval
from asrkit.reading.record import RunningRecord, WordVerdict
from asrkit.reading.words import GRADES
from asrkit.scoring.tables import format_columns

_MEASURED = ("wcpm", "share_correct", "seconds", *GRADES)
_VERDICTS = ("correct", "mispronounced", "substituted", "omitted", "unread")
_COUNTED = (*_VERDICTS, "insertion", "repetition", "self-correction")
_HEADINGS = ("name", *_MEASURED, *_COUNTED, "message")
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def format_table(record: RunningRecord) -> str:
    """The words with the extras among them and the phones to blame, and then the measures."""
    if record.message:
        return record.message + "\n"
    rows: list[tuple[object, ...]] = []
    for index, word in enumerate(record.words):
        rows += [("+", extra.kind, extra.start, extra.end, "") for extra in record.extras if extra.before == index]
        verdict = "ok" if word.verdict == "correct" else word.verdict
        if word.wrong:
            verdict = f'WRONG: said "{word.heard}"' if word.heard else f"WRONG: {verdict}"
        rows.append((word.word, verdict, word.start, word.end, word.score))
        blamed = [phone for phone in word.phones if phone.blamed and phone.end > phone.start]
        rows += [(f"  {phone.phone}", f"heard {phone.heard}", phone.start, phone.end, phone.score) for phone in blamed]
    measures = [f"{name} {value:g}" for name in _MEASURED if (value := getattr(record, name)) is not None]
    table = format_columns([("word", "verdict", "start", "end", "score"), *rows])
    return f"{table}\n{'  '.join(measures)}\n"


def as_tiers(record: RunningRecord) -> dict[str, list[Interval]]:
    """Words that were not read take no time, so each run of them is one label in a tier of its own."""
    words: list[WordVerdict] = []
    unread = []
    for was_read, group in groupby(record.words, lambda word: word.end > word.start):
        run = list(group)
        if was_read:
            words += run
        else:
            unread.append(Interval(" ".join(word.word for word in run), run[0].start, run[0].end))
    words.sort(key=lambda word: word.start)  # A reader may go back.
    phones = [phone for word in words for phone in word.phones]
    extras = [Interval(extra.kind, extra.start, extra.end) for extra in record.extras]
    return {
        "words": [Interval(w.word, w.start, w.end) for w in words],
        "verdicts": [Interval(f"{'wrong' if w.wrong else 'ok'} {w.score:.2f}", w.start, w.end) for w in words],
        "phones": [Interval(p.phone, p.start, p.end) for p in phones],
        "phone scores": [Interval(f"{p.score:.2f}", p.start, p.end) for p in phones],
        "heard": [Interval(p.heard, p.start, p.end) for p in phones],
        **({"not read": sorted(unread, key=lambda run: run.start)} if unread else {}),
        **({"extras": extras} if extras else {}),
    }


def _fill(template: str, **fields: str) -> str:
    return Template(Path(__file__).with_name(template).read_text(encoding="utf-8")).substitute(fields)


def record_page(name: str, record: RunningRecord, written: Sequence[str], audio: Audio) -> str:
    """`written` has each word with its punctuation. The audio is WAV, in which every browser seeks exactly."""
    wav = io.BytesIO()
    soundfile.write(wav, audio.samples.clip(-1, 1), audio.rate, "PCM_16", format="WAV")
    return _fill(
        "page.html",
        name=escape(name),
        passage=escape(" ".join(written)),
        audio=base64.b64encode(wav.getvalue()).decode(),
        record=json.dumps({"name": name, "written": written} | asdict(record)).replace("<", "\\u003c"),
    )


def _cells(record: RunningRecord) -> list[str]:
    """A reader's row, after the name."""
    if record.message:
        return [""] * len(_MEASURED + _COUNTED) + [record.message]
    counts = Counter([word.verdict for word in record.words] + [extra.kind for extra in record.extras])
    values = [*(getattr(record, name) for name in _MEASURED), *(counts[kind] for kind in _COUNTED), None]
    return ["" if value is None else str(value) for value in values]


def class_page(records: Mapping[str, RunningRecord], files: Mapping[str, str]) -> str:
    """`files` has the relative path of each reader's own page, if there is one."""
    rows = []
    for name, record in records.items():
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in _cells(record))
        link = f'<a href="{quote(files[name])}">{escape(name)}</a>' if name in files else escape(name)
        rows.append(f'<tr><th scope="row">{link}</th>{cells}</tr>')
    headings = "".join(f'<th scope="col">{heading.replace("_", " ")}</th>' for heading in _HEADINGS)
    return _fill("class.html", headings=headings, rows="\n".join(rows))


def class_csv(records: Mapping[str, RunningRecord]) -> bytes:
    """For spreadsheets: with a byte-order mark, and an apostrophe before a name that they would run as a formula."""
    table = io.StringIO()
    rows = [["'" * name.startswith(_STARTS_FORMULA) + name, *_cells(record)] for name, record in records.items()]
    csv.writer(table).writerows([_HEADINGS, *rows])
    return table.getvalue().encode("utf-8-sig")
