"""Times as people write them: in seconds, or as a clock."""

import re
import unicodedata

from asrkit.io.text import number
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

CLOCK = r"(?:[0-9]{1,4}:)?[0-9]{1,4}:[0-9]{1,2}(?:[.,][0-9]{1,20})?"
# Thousands, where another mark before the decimals leaves no doubt: 1,200.5, 1.200,5 or 1 200,5
_GROUPED = re.compile(r"[0-9]{1,3}(?P<separator>[., ])[0-9]{3}(?!(?P=separator))[.,][0-9]+")


def seconds(field: str, where: str, meaning: str, unit: float = 1.0) -> float:
    """Parse 75.5, 75,5, 1:15.5 or 00:01:15,500. A plain number counts in `unit` seconds."""
    field = unicodedata.normalize("NFKC", field)
    if grouped := _GROUPED.fullmatch(field):
        field = field.replace(grouped["separator"], "")
    if re.fullmatch(CLOCK, field):
        value = clock_seconds(field)
    elif ":" in field:
        raise InputError(f'{where}: {meaning} is "{field[:40]}". Write it in seconds, or as hh:mm:ss.sss.')
    elif unit == 1 and re.fullmatch("[0-9]+,[0-9]+", field):
        value = float(field.replace(",", "."))
    else:
        value = unit * number(field, where, meaning)
    if not 0 <= value <= 3600 * limits.AUDIO_HOURS:
        raise InputError(
            f'{where}: {meaning} is "{field[:40]}", outside 0 to {limits.AUDIO_HOURS} hours. '
            "Give it in seconds from the start of the recording."
        )
    return round(value, 7)


def clock_seconds(clock: str) -> float:
    return sum(60**power * float(part) for power, part in enumerate(reversed(clock.replace(",", ".").split(":"))))


def span(start: str, end: str, where: str, unit: float = 1.0) -> tuple[float, float]:
    """Parse a start and an end, which may be equal."""
    first = seconds(start, where, "the start", unit)
    last = seconds(end, where, "the end", unit)
    if last < first:
        raise InputError(f"{where}: runs from {first:g} to {last:g} s. Give an end after the start.")
    return first, last
