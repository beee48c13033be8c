"""Praat's TextGrid files, long or short. Interval tiers are kept and point tiers passed over."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.formats.intervals import LATEST_SECONDS, MONO, Interval
from asrkit.formats.text import decode, number, read_bytes
from asrkit.runtime.errors import InputError, listing

# Both forms are the same run of strings and numbers; the long one only adds names and [indices] around them.
# praatio's reader is not used because it splits on those names even inside a label.
_TOKEN = re.compile(
    r"""
      "(?P<string>(?:[^"]++|"")*+)"
    | (?<![\w.])(?P<number>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    | \[\s*+\d*+\s*+\]  # An index
    | ![^\n]*           # A comment
    """,
    re.VERBOSE,
)
_SAVE_AGAIN = "Save it again from Praat as a text file."
_WORD_TIERS = ("words", "word", "transcript", "text", "utterances", "sentence")
_OVERFLOW = re.compile(r" \(overlap \d+\)$")

_SAME_TIME = 1e-4  # Closer times count as one. Less would be written as 1e-05, which not every reader takes.
_SHORTEST = 0.001  # Praat has no intervals of length 0.
_SLIGHT_OVERLAP = 0.05
_MOST_AT_ONCE = 100


class _Tokens:
    """The strings and numbers of a TextGrid, taken in order."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = text
        self.path = path
        self.matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)

    def string(self) -> str:
        return self._take("string").replace('""', '"')

    def name(self) -> str:
        """A string, on one line."""
        return " ".join(self.string().split())

    def time(self) -> float:
        return number(self._take("number"), str(self.path), "a time")

    def size(self) -> int:
        return int(number(self._take("number"), str(self.path), "a size"))

    def require_end(self) -> None:
        if extra := next(self.matches, None):
            raise InputError(f"{self._where(extra)}: has more tiers or intervals than its sizes state. {_SAVE_AGAIN}")

    def _take(self, kind: str) -> str:
        match = next(self.matches, None)
        if match is None:
            raise InputError(f"{self.path}: is not a complete TextGrid. {_SAVE_AGAIN}")
        if match.lastgroup != kind:
            raise InputError(f"{self._where(match)}: is not a complete TextGrid, as a {kind} is missing. {_SAVE_AGAIN}")
        return match[kind]

    def _where(self, match: re.Match[str]) -> str:
        line = self.text.count("\n", 0, match.start()) + 1
        return f"{self.path}:{line}"


def read_textgrid(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each tier. A repeated name gets the tier's number, as in words-2."""
    content = read_bytes(path)
    if content.startswith(b"ooBinaryFile"):
        raise InputError(f"{path}: is in Praat's binary form. {_SAVE_AGAIN}")
    tokens = _Tokens(decode(content, path), path)
    if not tokens.string().startswith("ooTextFile") or tokens.string() != "TextGrid":
        raise InputError(f"{path}: is not a TextGrid in the long or the short form. {_SAVE_AGAIN}")
    _read_span(tokens)
    tiers: dict[str, list[Interval]] = {}
    for _ in range(tokens.size()):
        kind = tokens.name()
        name = tokens.name()
        _read_span(tokens)
        if kind == "IntervalTier":
            while name in tiers:
                name = f"{name}-{len(tiers) + 1}"
            tiers[name] = _read_intervals(tokens)
        elif kind == "TextTier":
            _skip_points(tokens)
        else:
            raise InputError(f'{path}: has a tier of the unknown class "{kind[:40]}". {_SAVE_AGAIN}')
    tokens.require_end()
    return tiers


def _read_span(tokens: _Tokens) -> tuple[float, float]:
    return tokens.time(), tokens.time()


def _read_intervals(tokens: _Tokens) -> list[Interval]:
    items = []
    for _ in range(tokens.size()):
        start, end = _read_span(tokens)
        label = tokens.string().strip()
        if not label:
            continue
        if not -LATEST_SECONDS <= start <= end <= LATEST_SECONDS:
            raise InputError(f"{tokens.path}: has an interval from {start:g} to {end:g} s. Correct its times.")
        items.append(Interval(label, start, end))
    return items


def _skip_points(tokens: _Tokens) -> None:
    for _ in range(tokens.size()):
        tokens.time()
        tokens.string()


def choose_tier(tiers: Mapping[str, list[Interval]], wanted: str | None, path: Path) -> list[Interval]:
    """The tier called `wanted`; without a name, the only tier or the one that holds the words."""
    by_speaker = choose_speaker_tiers(tiers, wanted, path)
    if len(by_speaker) > 1:
        raise _no_such_tier(tiers, path)
    return by_speaker[MONO]


def choose_speaker_tiers(
    tiers: Mapping[str, list[Interval]], wanted: str | None, path: Path
) -> dict[str, list[Interval]]:
    """As `choose_tier`, under the key MONO, or the tiers of several speakers, such as "ann - words", by speaker."""
    tiers = _without_overflow(tiers)
    names = [wanted] if wanted else _WORD_TIERS
    for name in names:
        by_speaker = {}
        for tier, items in tiers.items():
            if tier.casefold() == name.casefold():
                return {MONO: items}
            speaker, _, kind = tier.rpartition(" - ")
            if speaker.strip() and kind.casefold() == name.casefold():
                by_speaker[speaker] = items
        if len(by_speaker) > 1:
            return by_speaker
        if by_speaker:
            (items,) = by_speaker.values()
            return {MONO: items}
    if len(tiers) == 1 and not wanted:
        (items,) = tiers.values()
        return {MONO: items}
    raise _no_such_tier(tiers, path)


def _no_such_tier(tiers: Mapping[str, list[Interval]], path: Path) -> InputError:
    if not tiers:
        return InputError(f"{path}: has no interval tier, and points have no duration. Add one in Praat.")
    return InputError(f"{path}: has the tiers {listing(tiers, 40)}. Name the one to use with --tier.")


def _without_overflow(tiers: Mapping[str, list[Interval]]) -> dict[str, list[Interval]]:
    """Put back the intervals that `format_textgrid` moved to further tiers."""
    joined: dict[str, list[Interval]] = {}
    for name, items in tiers.items():
        joined.setdefault(_OVERFLOW.sub("", name), []).extend(items)
    for items in joined.values():
        items.sort(key=lambda item: item.start)
    return joined


def format_textgrid(tiers: Mapping[str, Sequence[Interval]], duration: float) -> str:
    """A long TextGrid of at least `duration` seconds that has every label, in any order and however they overlap.

    Intervals that have no room in their tier go to further ones, such as "words (overlap 1)".
    """
    laid_out = {}
    for name, items in tiers.items():
        first, *overflow = _layers(items, name)
        laid_out[name] = first
        for index, layer in enumerate(overflow, 1):
            laid_out[f"{name} (overlap {index})"] = layer
    ends = [items[-1].end for items in laid_out.values() if items]
    end = max(float(duration), 0.01, *ends)
    grid = {"xmin": 0.0, "xmax": end, "tiers": [_tier(name, items, end) for name, items in laid_out.items()]}
    from praatio.utilities import textgrid_io

    return textgrid_io.getTextgridAsStr(grid, "long_textgrid", includeBlankSpaces=False)


def _layers(items: Sequence[Interval], tier: str) -> list[list[Interval]]:
    """Sort intervals into lists without overlaps. One that overlaps only slightly starts later instead."""
    layers: list[list[Interval]] = [[]]
    for item in sorted(items, key=lambda item: item.start):
        if not item.label:
            continue
        for layer in layers:
            if _end_of(layer) - item.start <= _SLIGHT_OVERLAP or not layer:
                break
        else:
            layer = []
            layers.append(layer)
        if len(layers) > _MOST_AT_ONCE:
            raise InputError(
                f"over {_MOST_AT_ONCE} labels of tier {tier} overlap at {item.start:g} s. Check their times."
            )
        layer.append(_placed_after(_end_of(layer), item))
    return layers


def _end_of(layer: Sequence[Interval]) -> float:
    return layer[-1].end if layer else 0.0


def _placed_after(time: float, item: Interval) -> Interval:
    # praatio writes a number's repr, which for numpy's floats is not a number.
    start = float(item.start)
    end = float(item.end)
    if start < time + _SAME_TIME:
        start = time
    if end < start + _SAME_TIME:
        end = round(start + _SHORTEST, 7)
    return Interval(item.label, start, end)


def _tier(name: str, items: Sequence[Interval], end: float) -> dict[str, object]:
    """A tier covers the whole grid, so gaps become intervals with no text."""
    entries = []
    time = 0.0
    for item in items:
        if item.start > time:
            entries.append((time, item.start, ""))
        entries.append((item.start, item.end, item.label))
        time = item.end
    if entries and end < time + _SAME_TIME:
        start, _, label = entries.pop()
        entries.append((start, end, label))
    else:
        entries.append((time, end, ""))
    return {"class": "IntervalTier", "name": name, "xmin": 0.0, "xmax": end, "entries": entries}
