"""How close an aligner's phone boundaries are to reference ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.formats.intervals import Interval
from asrkit.formats.words import fold
from asrkit.runtime.errors import InputError

_TOLERANCES_MS = (10, 20, 30, 40)
Timed = Mapping[str, Sequence[Interval]]


def boundary_accuracy(references: Timed, hypotheses: Timed) -> dict[str, float]:
    """The percentage of inner boundaries within each tolerance, over the utterances in `hypotheses`.

    Times are compared as they are, not rounded to frames. A reference phone that the hypothesis lacks is a miss.
    """
    errors = []
    for name in sorted(hypotheses.keys() & references.keys()):
        truth, guess = references[name], hypotheses[name]
        own = np.full(len(truth), np.inf)
        for edit in Levenshtein.opcodes(*([fold(item.label) for item in side] for side in (truth, guess))):
            if edit.tag in ("equal", "replace"):
                pairs = zip(truth[edit.src_start : edit.src_end], guess[edit.dest_start : edit.dest_end])
                own[edit.src_start : edit.src_end] = [abs(a.start - b.start) for a, b in pairs]
        errors += own[1:].tolist()
    if not errors:
        raise InputError(
            "the two CTM files have no utterance with a boundary in common. Check that they belong together."
        )
    shares = {
        f"within_{ms}ms": round(100 * float(np.mean(np.array(errors) <= ms / 1000 + 1e-9)), 2) for ms in _TOLERANCES_MS
    }
    return shares | {"boundaries": len(errors)}
