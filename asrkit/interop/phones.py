"""From other toolkits' labels, such as AH0_B, k-ah+t and ah[3], to our phones and their positions."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from asrkit.hmm.transition_model import POSITIONS
from asrkit.io.htk.mlf_levels import STATE
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.runtime.errors import InputError

_FIRST_STATE = 2  # HTK's state 1 emits nothing.
_CONTEXT = re.compile(r"^[^-]+-(?=.)|\+[^+]+$|_[BIES]$")  # HTK's neighbours, and Kaldi's positions in the word
_PAUSES = ("sil", "sp", "spn", "pau", "<sil>", "<eps>")


class PhoneMap(NamedTuple):
    """Our `phones` and their `ids`, the phone of each foreign label, and the position of each that names a state."""

    phones: tuple[str, ...]
    ids: dict[str, int]
    phone_of: dict[str, str]
    position_of: dict[str, int]


def map_phones(labels: Iterable[str], lexicon: Lexicon | None, source: Path) -> PhoneMap:
    """The phones are the lexicon's. Without one, they are the labels less their contexts."""
    spellings = _spellings(lexicon)
    phone_of = {}
    state_numbers = {}
    for label in dict.fromkeys(labels):
        model = label
        if state := STATE.fullmatch(label):
            model = state["model"]
            state_numbers[label] = int(state["number"])
        phone = _phone_of(model, spellings)
        if phone is None:
            raise InputError(
                f'{source}: has the phone "{label}", which the lexicon lacks. Check --tier, or the lexicon.'
            )
        phone_of[label] = phone
    if not lexicon:
        lexicon = Lexicon.of((label, [phone]) for label, phone in phone_of.items())
    ids = {phone: index for index, phone in enumerate(lexicon.phones)}
    return PhoneMap(tuple(lexicon.phones), ids, phone_of, _positions(state_numbers))


def _positions(state_numbers: Mapping[str, int]) -> dict[str, int]:
    """States 2, 3 and 4 are the three positions. Those of longer models are shared evenly among them."""
    last = max(state_numbers.values(), default=0)
    states = max(last - _FIRST_STATE + 1, POSITIONS)
    positions = {}
    for label, number in state_numbers.items():
        middle = (number - _FIRST_STATE + 0.5) / states
        positions[label] = int(POSITIONS * middle)
    return positions


def _spellings(lexicon: Lexicon | None) -> dict[str, str]:
    """Each phone under its own name, and under its case-folded name unless that is another phone's."""
    if not lexicon:
        return {}
    folded = {phone.casefold(): phone for phone in lexicon.phones}
    exact = {phone: phone for phone in lexicon.phones}
    return folded | exact


def _phone_of(model: str, spellings: Mapping[str, str]) -> str | None:
    centre = _CONTEXT.sub("", model)
    unstressed = centre.rstrip("012")
    for spelling in (model, centre, centre.casefold(), unstressed.casefold()):
        if spelling in spellings:
            return spellings[spelling]
    if centre.casefold() in _PAUSES:
        return SILENCE
    return None if spellings else centre
