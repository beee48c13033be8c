"""Measures of a detector whose higher scores mean "yes"."""

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray


def roc_points(scores: FloatArray, truth: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The false and the true positive rate at every threshold, from (0, 0) to (1, 1)."""
    order = np.argsort(-scores, kind="stable")
    last_of_ties = np.append(np.diff(scores[order]) != 0, True)
    false, true = (np.append(0, np.cumsum(side[order])[last_of_ties] / max(side.sum(), 1)) for side in (~truth, truth))
    return false, true


def area_under_curve(scores: FloatArray, truth: BoolArray) -> float:
    false, true = roc_points(scores, truth)
    return float(np.trapezoid(true, false))


def equal_error_rate(scores: FloatArray, truth: BoolArray) -> float:
    """The rate at which misses and false alarms are equally common, as a fraction."""
    false, true = roc_points(scores, truth)
    return float(np.interp(1.0, false + true, false))
