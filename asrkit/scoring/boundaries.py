"""How close an aligner's phone boundaries are to reference ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.io.labels.intervals import Interval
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
    for name in hypotheses.keys() & references.keys():
        true, found = references[name], hypotheses[name]
        own = np.full(len(true), np.inf)
        for edit in Levenshtein.opcodes([fold(one.label) for one in true], [fold(one.label) for one in found]):
            for row, phone in zip(range(edit.src_start, edit.src_end), found[edit.dest_start : edit.dest_end]):
                own[row] = abs(true[row].start - phone.start)
        errors += own[1:].tolist()
    if not errors:
        raise InputError("the two CTM files have no utterance with a boundary in common. Check the paths.")
    milliseconds = 1000 * (np.array(errors) - _ROUNDING_SECONDS)
    shares = {f"within_{ms}ms": round(100 * float(np.mean(milliseconds <= ms)), 2) for ms in _TOLERANCES_MS}
    return shares | {"boundaries": len(errors)}
