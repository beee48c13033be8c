"""The levels of HTK's labels: states, phones and words.

Only the lowest level has times. A higher label stands beside the first line that it covers:

    HVite -m       0 900000 g -71.5 GO         HVite -f -m    0 200000 s2 -10.1 g -71.5 GO
                   900000 2000000 ow -90.2                    200000 700000 s3 -40.8

`HVite -f` alone, and some versions with -m too, name a state after its model, as in g[2].
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.io.labels.intervals import Interval
from asrkit.runtime.errors import InputError, listing

STATE = re.compile(r"(?P<model>.+)\[(?P<number>[2-9])\]")  # State 1 emits nothing.
FINEST = "states or phones"  # As a tier: the lowest level that the file has

_BARE_STATE = re.compile(r"s(?P<number>[2-9])")
_PAUSES = ("sil", "sp")


class LabelLine(NamedTuple):
    """Times in seconds, both 0 if the line has none, and its names from the lowest level up."""

    start: float
    end: float
    names: list[str]


def choose_level(
    utterances: Mapping[str, Sequence[LabelLine]], tier: str | None, source: Path
) -> dict[str, list[Interval]]:
    """Each utterance's "states", "phones" or "words". States are named as in g[2]. Untimed labels start and end at 0.

    A file of one level gives that for any tier. The default is the first name on each line, or the phone of an s2.
    """
    lines = [line for own in utterances.values() for line in own]
    lowest_names = {line.names[0] for line in lines}.difference(_PAUSES)
    notation = STATE if any(map(STATE.fullmatch, lowest_names)) else None
    # Without a model beside it, s2 might be anything.
    if lowest_names and all(map(_BARE_STATE.fullmatch, lowest_names)) and len(lines[0].names) > 1:
        notation = _BARE_STATE
    levels = {name: _levels(own, notation, source) for name, own in utterances.items()}

    present = ["states", "phones"] if notation else ["phones"]
    if any(own["words"] for own in levels.values()):
        present.append("words")
    usual = "phones" if notation is _BARE_STATE else present[0]
    level = present[0] if len(present) == 1 or tier == FINEST else (tier or usual).casefold()
    if level not in present:
        raise InputError(f"{source}: has the levels {listing(present)}. Name the one to use with --tier.")
    return {name: own[level] for name, own in levels.items()}


def _levels(lines: Sequence[LabelLine], notation: re.Pattern[str] | None, source: Path) -> dict[str, list[Interval]]:
    """All three, where `notation` is that of any states. A word spans its phones, but not the sil or sp after them."""
    states: list[Interval] = []
    phones: list[Interval] = []
    words: list[Interval] = []
    last_number = 0
    in_pause = False
    for start, end, (name, *higher) in lines:
        state = notation.fullmatch(name) if notation else None  # Even among states, sp may stand without one.
        number = int(state["number"]) if state else 0
        if not state:
            model = name
            begins = True
        elif notation is STATE:
            model = state["model"]
            begins = bool(higher) or not phones or model != phones[-1].label or number < last_number
        elif higher or phones:
            model = higher[0] if higher else phones[-1].label
            begins = bool(higher)
        else:
            raise InputError(f'{source}: has a state "{name}" with no model beside it. Align with HVite -f -m.')
        last_number = number
        if notation and higher[:1] == [model]:
            higher.pop(0)

        states.append(Interval(f"{model}[{number}]" if state else name, start, end))
        if begins:
            phones.append(Interval(model, start, end))
            in_pause = not higher and model.casefold() in _PAUSES
        else:
            _extend_last(phones, end)
        if higher:
            words.append(Interval(higher[0], start, end))
        elif words and not in_pause:
            _extend_last(words, end)
    return {"states": states, "phones": phones, "words": words}


def _extend_last(items: list[Interval], end: float) -> None:
    items[-1] = items[-1]._replace(end=max(items[-1].end, end))
