"""Praat's TextGrid files, long or short."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.io.labels.intervals import LATEST_SECONDS, Interval, Tier
from asrkit.io.text import decode, number, read_bytes
from asrkit.runtime.errors import InputError

_HEADER = re.compile(r'[\w =]*+"ooTextFile[\w ]*+"\n[\w =]*+"TextGrid"\n')
# praatio splits at "item [" even in a label such as "next item [laughs]", so it gets these brackets as zero bytes.
_BRACKET = re.compile(r"\[(?![0-9]*+\] ?:?\n)")
# The number of tiers, and that of each tier's intervals or points, in either form
_SIZE = re.compile(r'(?:<exists>|"(?:Interval|Text)Tier"\n.*+\n.*+\n.*+)\n(?:[a-z: ]*+= ?)?([0-9]++)')
_NEGATIVE = re.compile(r"^xm(?:in|ax) ?= ?-[0.]*+[1-9]", re.MULTILINE)
_SAVE_AGAIN = "Save it again from Praat as a text file."
_OVERFLOW = re.compile(r" \(overlap \d+\)$")

_SAME_TIME = 1e-4  # Closer times count as one. Less would be written as 1e-05, which not every reader takes.
_SHORTEST = 0.001  # Praat has no intervals of length 0.
_SLIGHT_OVERLAP = 0.05
_MOST_AT_ONCE = 100


def read_tiers(path: Path) -> list[Tier]:
    return [Tier(name, items) for name, items in read_textgrid(path).items()]


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """Each tier's labels, with those that `layers` moved away. A repeated name gets a number, as in words-2."""
    tiers: dict[str, list[Interval]] = {}
    for place, tier in enumerate(read_all_tiers(path), 1):
        if not tier.has_points:
            name = " ".join(tier.name.split())
            name = f"{name}-{place}" if name in tiers else _OVERFLOW.sub("", name)
            tiers.setdefault(name, []).extend(item for item in tier.intervals if item.label)
    return {name: sorted(items, key=lambda item: item.start) for name, items in tiers.items()}


def read_all_tiers(path: Path) -> list[Tier]:
    """Every tier as it stands. A point is an interval of no length."""
    from praatio.utilities import errors, textgrid_io

    content = read_bytes(path)
    if content.startswith(b"ooBinaryFile"):
        raise InputError(f"{path}: is in Praat's binary form. {_SAVE_AGAIN}")
    text = "".join(f"{line.strip()}\n" for line in decode(content, path).split("\n") if line.strip())
    header = _HEADER.match(text)
    if not header:
        raise InputError(f"{path}: is not a TextGrid in the long or the short form. {_SAVE_AGAIN}")
    if _NEGATIVE.search(text):  # praatio would drop the sign.
        raise InputError(f"{path}: starts before time 0. Shift its times in Praat.")
    # praatio counts on one blank line after the header, and does not know older Praats' name for a point's time.
    body = _BRACKET.sub("\0", text[header.end() :]).replace("\ntime =", "\nnumber =")
    try:
        tiers = textgrid_io.parseTextgridStr(f"{header[0]}\n{body}", includeEmptyIntervals=True)["tiers"]
    except (errors.PraatioException, ValueError, IndexError):
        raise InputError(f"{path}: is not a complete TextGrid as Praat writes them. {_SAVE_AGAIN}") from None
    # It also stops without a word where a file is cut off.
    if _SIZE.findall(body) != [str(len(items)) for items in (tiers, *(tier["entries"] for tier in tiers))]:
        raise InputError(f"{path}: has more or fewer tiers or intervals than its sizes state. {_SAVE_AGAIN}")
    return [_tier(path, one["name"], one["entries"], one["class"] != "IntervalTier") for one in tiers]


def _tier(path: Path, name: str, entries: list[tuple[str, ...]], has_points: bool) -> Tier:
    items = []
    for *times, label in entries:
        start, end = (number(time, str(path), "a time") for time in (times[0], times[-1]))
        if not -LATEST_SECONDS <= start <= end <= LATEST_SECONDS:
            raise InputError(f"{path}: has an interval from {start:g} to {end:g} s. Correct its times.")
        items.append(Interval(label.replace("\0", "["), start, end))
    return Tier(name.replace("\0", "["), items, has_points=has_points)


def format_textgrid(tiers: Mapping[str, Sequence[Interval]], duration: float, kept: Sequence[Tier] = ()) -> str:
    """A long TextGrid of at least `duration` seconds that has every label, in any order and however they overlap.

    Intervals that have no room in their tier go to further ones, such as "words (overlap 1)". The tiers that
    are `kept` from an input come last, and one whose name is taken is called as "words (input)" is.
    """
    from praatio.utilities import textgrid_io

    named = {name: Tier(name, list(items)) for name, items in tiers.items()}
    for tier in kept:
        name = tier.name
        while name in named:
            name += " (input)"
        named[name] = tier
    rows: list[tuple[str, str, list[tuple]]] = []  # Each tier's class, name and entries
    for name, tier in named.items():
        if tier.has_points:
            rows.append(("TextTier", name, [(item.start, item.label) for item in tier.intervals]))
            continue
        for title, items in layers(tier.intervals, name).items():
            rows.append(("IntervalTier", title, [(item.start, item.end, item.label) for item in items]))
    span = {"xmin": 0.0, "xmax": max(float(duration), 0.01, *(own[-1][-2] for _, _, own in rows if own))}
    grid = {**span, "tiers": [{**span, "class": kind, "name": name, "entries": own} for kind, name, own in rows]}
    return textgrid_io.getTextgridAsStr(
        grid, "long_textgrid", includeBlankSpaces=True, minimumIntervalLength=_SAME_TIME / 2
    )


def layers(items: Sequence[Interval], tier: str) -> dict[str, list[Interval]]:
    """Sort intervals into tiers without overlaps. One that overlaps only slightly starts later instead."""
    rows: list[list[Interval]] = []
    for item in sorted((item for item in items if item.label), key=lambda item: item.start):
        # praatio writes a number's repr, which for numpy's floats is not a number.
        start, end = float(item.start), float(item.end)
        layer = next((layer for layer in rows if layer[-1].end - start <= _SLIGHT_OVERLAP), [])
        if not layer:
            rows.append(layer)
        if len(rows) > _MOST_AT_ONCE:
            raise InputError(f"over {_MOST_AT_ONCE} labels of tier {tier} overlap at {start:g} s. Check their times.")
        free_from = layer[-1].end if layer else 0.0
        if start < free_from + _SAME_TIME:
            start = free_from
        if end < start + _SAME_TIME:
            end = round(start + _SHORTEST, 7)
        layer.append(Interval(item.label, start, end))
    return {f"{tier} (overlap {index})" if index else tier: layer for index, layer in enumerate(rows or [[]])}
