"""How well a transcript fits its audio: its forced path, against the best state of every frame."""

from collections.abc import Iterator, Mapping

import numpy as np

from asrkit.align.alignment import Alignment, Graph, align_scores
from asrkit.features.frames import blank
from asrkit.hmm.model import AcousticModel, score_blocks
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.runtime.arrays import FloatArray

_DEVIATIONS = 4.0
_LEAST_SHORTFALL = 0.2


def align_with_fit(model: AcousticModel, graph: Graph, features: FloatArray) -> tuple[Alignment, float]:
    """The alignment, and its scaled log likelihood ratio per frame of speech, which is at most 0."""
    best_scores = []

    def blocks() -> Iterator[FloatArray]:
        for block in score_blocks(model, features):
            best_scores.append(float(block.max(axis=1).sum()))
            yield block

    alignment = align_scores(blocks(), len(features), graph, model.trans_model, model.natural_scale)
    blank_frames = int(blank(features).sum())
    # The path waits out blank frames in silence's likeliest self-loop, which says nothing of the words.
    waiting = blank_frames * float(np.log(model.trans_model.stay[SILENCE_ID].max()))
    log_ratio = min(alignment.score - waiting - sum(best_scores), 0.0)
    return alignment, model.natural_scale * log_ratio / max(len(features) - blank_frames, 1)


def outliers(fits: Mapping[str, float]) -> list[tuple[str, float]]:
    """The utterances that fit far worse than the set's median, worst first, with their fits."""
    if not fits:
        return []
    values = np.array(list(fits.values()))
    median = np.median(values)
    deviation = 1.48 * np.median(np.abs(values - median))  # A standard deviation that outliers do not inflate.
    limit = median - max(_DEVIATIONS * deviation, _LEAST_SHORTFALL)
    return sorted(((name, fit) for name, fit in fits.items() if fit < limit), key=lambda item: item[1])
