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
_LAST_LABEL_SECONDS = 0.01


class LabelLine(NamedTuple):
    """Times in seconds where the line has them, and its names from the lowest level up."""

    start: float | None
    end: float | None
    names: tuple[str, ...]


class _Unit(NamedTuple):
    """A line with its names sorted by level. `phone` and `word` are set where one begins."""

    start: float
    end: float
    state: str | None
    phone: str | None
    word: str | None


def choose_level(
    utterances: Mapping[str, Sequence[LabelLine]], tier: str | None, source: Path
) -> dict[str, list[Interval]]:
    """Each utterance's "states", "phones" or "words". States are named as in g[2]. Untimed labels start and end at 0.

    A file of one level gives that for any tier. The default is the first name on each line, or the phone of an s2.
    """
    lines = [line for own in utterances.values() for line in own]
    has_bare_states = _has_bare_states(lines)
    has_states = has_bare_states or any(STATE.fullmatch(line.names[0]) for line in lines)
    if has_states:
        units = {name: _state_units(own, has_bare_states, source) for name, own in utterances.items()}
    else:
        units = {name: _phone_units(own) for name, own in utterances.items()}

    levels = {"states": _states} if has_states else {}
    levels["phones"] = _phones
    if any(unit.word for own in units.values() for unit in own):
        levels["words"] = _words

    lowest = next(iter(levels))
    if len(levels) == 1 or tier == FINEST:
        level = lowest
    elif tier:
        level = tier.casefold()
    else:
        level = "phones" if has_bare_states else lowest
    if level not in levels:
        raise InputError(f"{source}: has the levels {listing(levels)}. Name the one to use with --tier.")
    return {name: levels[level](own) for name, own in units.items()}


def _has_bare_states(lines: Sequence[LabelLine]) -> bool:
    """Whether the lines are s2, s3 and so on, with models beside them. Alone, s2 might be anything."""
    if not lines or len(lines[0].names) == 1:
        return False
    names = {line.names[0] for line in lines}.difference(_PAUSES)
    return bool(names) and all(_BARE_STATE.fullmatch(name) for name in names)


def _spans(lines: Sequence[LabelLine]) -> list[tuple[float, float]]:
    """A label with only a start lasts until the next one. Nothing says when the last ends, so it gets one frame."""
    spans = []
    for index, line in enumerate(lines):
        following = lines[index + 1].start if index + 1 < len(lines) else None
        if line.start is None:
            spans.append((0.0, 0.0))
        elif line.end is not None:
            spans.append((line.start, line.end))
        elif following is not None and following >= line.start:
            spans.append((line.start, following))
        else:
            spans.append((line.start, round(line.start + _LAST_LABEL_SECONDS, 7)))
    return spans


def _phone_units(lines: Sequence[LabelLine]) -> list[_Unit]:
    units = []
    for line, (start, end) in zip(lines, _spans(lines)):
        phone, *higher = line.names
        word = higher[0] if higher else None
        units.append(_Unit(start, end, None, phone, word))
    return units


def _state_units(lines: Sequence[LabelLine], bare: bool, source: Path) -> list[_Unit]:
    pattern = _BARE_STATE if bare else STATE
    units = []
    model: str | None = None
    own_model: str | None
    previous_number = 0
    for line, (start, end) in zip(lines, _spans(lines)):
        name, *higher = line.names
        state = pattern.fullmatch(name)
        if not state:  # A model that was passed without a state, as sp may be
            own_model = name
        elif bare:
            own_model = higher[0] if higher else model
        else:
            own_model = state["model"]
        if own_model is None:
            raise InputError(f'{source}: has a state "{name}" with no model beside it. Align with HVite -f -m.')

        number = int(state["number"]) if state else 0
        went_back = number < previous_number and not bare  # With -m, a model is named whenever it begins.
        begins = bool(higher) or own_model != model or went_back
        if higher and higher[0] == own_model:
            higher.pop(0)
        model = own_model
        previous_number = number

        label = f"{model}[{number}]" if state else name
        phone = model if begins else None
        word = higher[0] if higher else None
        units.append(_Unit(start, end, label, phone, word))
    return units


def _states(units: Sequence[_Unit]) -> list[Interval]:
    return [Interval(unit.state, unit.start, unit.end) for unit in units if unit.state]


def _phones(units: Sequence[_Unit]) -> list[Interval]:
    phones: list[Interval] = []
    for unit in units:
        if unit.phone:
            phones.append(Interval(unit.phone, unit.start, unit.end))
        else:
            _extend_last(phones, unit.end)
    return phones


def _words(units: Sequence[_Unit]) -> list[Interval]:
    """A word spans its phones, but not the sil or sp after them."""
    words: list[Interval] = []
    in_pause = False
    for unit in units:
        if unit.word:
            words.append(Interval(unit.word, unit.start, unit.end))
            in_pause = False
            continue
        if unit.phone:
            in_pause = unit.phone.casefold() in _PAUSES
        if words and not in_pause:
            _extend_last(words, unit.end)
    return words


def _extend_last(items: list[Interval], end: float) -> None:
    items[-1] = items[-1]._replace(end=max(items[-1].end, end))
