"""The teacher's pages: one reader's running record, and the table of a class. Neither needs a network."""

import base64
import csv
import io
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import quote

import soundfile

from asrkit.audio import Audio
from asrkit.reading.verdicts import MEASURED, RunningRecord

_COUNTED = (
    "correct",
    "mispronounced",
    "substituted",
    "omitted",
    "unread",
    "insertion",
    "repetition",
    "self-correction",
)
_HEADINGS = ("name", *MEASURED, *_COUNTED, "message")
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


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
        return [""] * len(MEASURED + _COUNTED) + [record.message]
    counts = Counter([word.verdict for word in record.words] + [extra.kind for extra in record.extras])
    values = [*(getattr(record, name) for name in MEASURED), *(counts[kind] for kind in _COUNTED), None]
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
