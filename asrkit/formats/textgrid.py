"""Praat's TextGrid files, long or short. Interval tiers are kept and point tiers passed over."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from praatio.utilities import textgrid_io

from asrkit.formats.intervals import Interval
from asrkit.formats.text import number, read_text
from asrkit.runtime.errors import InputError

# Both forms are the same run of strings and numbers; the long one only adds names and [indices] around them.
# praatio's reader is not used because it splits on those names even inside a label.
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|\[\s*\d*\s*\]|![^\n]*|(?<![\w.])(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)')


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each tier."""
    tokens: Iterator[re.Match[str]] = (m for m in _TOKEN.finditer(read_text(path)) if m.lastindex)

    def take(group: int) -> str:
        token = next(tokens, None)
        if token is None or token.lastindex != group:
            raise InputError(f"{path}: is not a complete TextGrid. Save it again from Praat as a text file.")
        return token.group(group).replace('""', '"')

    def figure() -> float:
        return number(take(2), str(path), "a time")

    if not take(1).startswith("ooTextFile") or take(1) != "TextGrid":
        raise InputError(f"{path}: is not a TextGrid. Save it again from Praat as a text file.")
    figure(), figure()
    tiers: dict[str, list[Interval]] = {}
    for _ in range(int(figure())):
        has_spans, name = take(1) == "IntervalTier", take(1)
        figure(), figure()
        items = [(figure(), figure() if has_spans else 0.0, take(1).strip()) for _ in range(int(figure()))]
        if has_spans:
            tiers[name if name not in tiers else f"{name}-{len(tiers) + 1}"] = [
                Interval(label, start, end) for start, end, label in items if label
            ]
    return tiers


def choose_tier(tiers: Mapping[str, list[Interval]], wanted: str | None, path: Path) -> list[Interval]:
    """The tier called `wanted`; without a name, the only tier or the one that holds the words."""
    for name in (wanted,) if wanted else ("words", "word", "transcript", "text", "utterances", "sentence"):
        for tier, items in tiers.items():
            if tier.casefold() == name.casefold():
                return items
    if len(tiers) == 1 and not wanted:
        return next(iter(tiers.values()))
    raise InputError(f"{path}: has the tiers {', '.join(tiers) or '(none)'}. Name the one to use with --tier.")


def format_textgrid(tiers: Mapping[str, Sequence[Interval]], duration: float) -> str:
    end = max([duration, 0.01, *(item.end for items in tiers.values() for item in items)])
    for name, items in tiers.items():
        for before, after in pairwise(items):
            if after.start < before.end - 1e-6:
                raise InputError(
                    f'"{before.label}" and "{after.label}" overlap in tier {name}. A TextGrid cannot hold that.'
                )
    grid = {"xmin": 0.0, "xmax": end, "tiers": [_tier(name, items, end) for name, items in tiers.items()]}
    return textgrid_io.getTextgridAsStr(grid, "long_textgrid", includeBlankSpaces=False)


def _tier(name: str, items: Sequence[Interval], end: float) -> dict[str, object]:
    entries, time = [], 0.0
    for item in [*items, Interval("", end, end)]:
        start = item.start if item.start > time + 1e-6 else time
        entries += [entry for entry in ((time, start, ""), (start, item.end, item.label)) if entry[1] > entry[0]]
        time = max(start, item.end)
    return {"class": "IntervalTier", "name": name, "xmin": 0.0, "xmax": end, "entries": entries}
