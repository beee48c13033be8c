"""Implicit state tying (Bolaños and Ward, 2008, section 3): drop the machines of classes that are too alike."""

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.options import TyingGuards


def tied_pairs(
    codes: CodeMatrix, accuracy: FloatArray, counts: IntArray, threshold: float, guards: TyingGuards
) -> BoolArray:
    """Which machines [M] to drop, least accurate first.

    A class scores higher for every rival that it loses. Unguarded, a rare class fails cross-validation against
    everything, loses all its rivals and wins every frame. So rare classes are never tied, and losses are bounded.
    """
    first, second = codes.pairs
    spare = np.minimum(guards.max_rivals, codes.uses - 1)
    spare[counts < guards.min_frames] = 0
    too_alike = int((accuracy < threshold).sum())
    tied = np.zeros(len(codes), bool)
    for m in np.argsort(accuracy, kind="stable")[:too_alike]:
        if spare[first[m]] > 0 and spare[second[m]] > 0:
            tied[m] = True
            spare[[first[m], second[m]]] -= 1
    return tied
