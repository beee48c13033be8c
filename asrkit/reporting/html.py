"""Pieces of an HTML page. All that they are given is escaped, but for the markup that `columns` and `page` arrange."""

import base64
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from asrkit.scoring.tables import cell_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dbe3; font-size: 1.2rem }
section { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; vertical-align: top; border-bottom: 1px solid #e8ecf1 }
.text { text-align: left }
.columns { display: flex; flex-wrap: wrap; gap: 3rem; align-items: start }
td:not(.text) { white-space: nowrap }
h3 { margin: 1.4rem 0 .2rem; font-size: 1rem }
h3, p, li, .word { overflow-wrap: anywhere }
.sentence { display: flex; flex-wrap: wrap; gap: .6rem 2px; font-size: 1.05rem }
.word { border-bottom: 1px solid #d5dbe3 }
.word > * { display: block; min-width: 1em; min-height: 1.5em; padding: 0 .2em; text-align: center }
.word > * { text-decoration: none }
.word > :last-child { color: #5b6675 }
.word > del { color: #a1252b; background: #fde9e9; font-weight: 600 }
.word > ins:last-child { color: #14589c; background: #e5f0fc; font-weight: 600 }
img { max-width: 100% }
"""


class WordPair(NamedTuple):
    """A word of the reference, and the word recognised in its place. Either may be empty."""

    said: str
    recognised: str
    correct: bool


def _text(value: object) -> str:
    return escape(cell_text(value))


def paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def subheading(name: str, note: str = "") -> str:
    """`name` may be in a script of either direction."""
    return f"<h3><bdi>{_text(name)}</bdi>{_text(note)}</h3>"


def bullets(items: Iterable[str]) -> str:
    listed = "".join(f"<li><bdi>{_text(item)}</bdi></li>" for item in items)
    return f"<ul>{listed}</ul>" if listed else ""


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """The first `text_columns` are flush left, and the rest flush right."""
    head = _row("th", header, text_columns)
    body = "".join(_row("td", cells, text_columns) for cells in rows)
    return f"<table>{head}{body}</table>"


def _row(tag: str, cells: Sequence[object], text_columns: int) -> str:
    text = [f'<{tag} class="text" dir="auto">{_text(cell)}</{tag}>' for cell in cells[:text_columns]]
    figures = [f"<{tag}>{_text(cell)}</{tag}>" for cell in cells[text_columns:]]
    return f"<tr>{''.join(text + figures)}</tr>\n"


def sentence_pair(pairs: Sequence[WordPair]) -> str:
    """The reference above the hypothesis, word over word. The two wrap together, in the direction of their script."""
    words = []
    for said, recognised, correct in pairs:
        cells = zip(("span", "span") if correct else ("del", "ins"), (said, recognised))
        stacked = "".join(f'<{tag} dir="auto">{_text(word)}</{tag}>' for tag, word in cells)
        words.append(f'<div class="word">{stacked}</div>')
    # Most of the letters decide. A browser would go by the first, which may be in a borrowed word.
    classes = Counter(unicodedata.bidirectional(letter) for pair in pairs for letter in pair.said + pair.recognised)
    direction = "rtl" if classes["R"] + classes["AL"] > classes["L"] else "ltr"
    return f'<div class="sentence" dir="{direction}">{"".join(words)}</div>\n'


def columns(*parts: str) -> str:
    return f'<div class="columns">{"".join(parts)}</div>'


def image(png: bytes, description: str) -> str:
    encoded = base64.b64encode(png).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def page(title: str, sections: Iterable[tuple[str, str]]) -> str:
    """Each section is a heading and the markup under it."""
    body = "".join(f"<section><h2>{_text(heading)}</h2>\n{content}</section>\n" for heading, content in sections)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{_text(title)}</h1>\n{body}</body></html>\n"
    )
