"""How close an aligner's phone boundaries are to reference ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.text.characters import fold

_TOLERANCES_MS = (10, 20, 30, 40)
_ROUNDING_SECONDS = 1e-9
Timed = Mapping[str, Sequence[Interval]]


def boundary_accuracy(references: Timed, hypotheses: Timed) -> dict[str, float]:
    """The percentage of inner boundaries within each tolerance, over the utterances in `hypotheses`.

    Times are compared as they are, not rounded to frames. A reference phone that the hypothesis lacks is a miss.
    """
    errors: list[float] = []
    for name in sorted(hypotheses.keys() & references.keys()):
        start_errors = _start_errors(references[name], hypotheses[name])
        errors += start_errors[1:].tolist()
    if not errors:
        raise InputError(
            "the two CTM files have no utterance with a boundary in common. Check that they belong together."
        )
    shares = {}
    for tolerance in _TOLERANCES_MS:
        within = np.array(errors) <= tolerance / 1000 + _ROUNDING_SECONDS
        shares[f"within_{tolerance}ms"] = round(100 * float(within.mean()), 2)
    return shares | {"boundaries": len(errors)}


def _start_errors(reference: Sequence[Interval], hypothesis: Sequence[Interval]) -> FloatArray:
    """Seconds [N] between the start of each reference phone and that of its counterpart; infinite if it has none."""
    reference_phones = [fold(phone.label) for phone in reference]
    hypothesis_phones = [fold(phone.label) for phone in hypothesis]
    errors = np.full(len(reference), np.inf)
    for edit in Levenshtein.opcodes(reference_phones, hypothesis_phones):
        if edit.tag in ("equal", "replace"):
            rows = slice(edit.src_start, edit.src_end)
            counterparts = hypothesis[edit.dest_start : edit.dest_end]
            errors[rows] = [abs(true.start - found.start) for true, found in zip(reference[rows], counterparts)]
    return errors
