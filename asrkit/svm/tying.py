"""Implicit state tying (Bolaños and Ward, 2008, section 3): drop the machines of classes that are too alike."""

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.svm.options import TyingGuards
from asrkit.svm.sides import Sides


def tied_pairs(
    sides: Sides, accuracy: FloatArray, counts: IntArray, threshold: float, guards: TyingGuards
) -> BoolArray:
    """Which machines [M] to drop, least accurate first.

    A class scores higher for every rival that it loses. Unguarded, a rare class fails cross-validation against
    everything, loses all its rivals and wins every frame. So rare classes are never tied, and losses are bounded.
    """
    first, second = sides.pairs
    spare = np.minimum(guards.max_rivals, sides.uses - 1)
    spare[counts < guards.min_frames] = 0
    too_alike = int((accuracy < threshold).sum())
    tied = np.zeros(len(sides), bool)
    for m in np.argsort(accuracy, kind="stable")[:too_alike]:
        if spare[first[m]] > 0 and spare[second[m]] > 0:
            tied[m] = True
            spare[[first[m], second[m]]] -= 1
    return tied
