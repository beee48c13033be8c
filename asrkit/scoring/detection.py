"""Measures of a detector whose higher scores mean "yes"."""

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray


def roc_points(scores: FloatArray, truth: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The false and the true positive rate at every threshold, from (0, 0) to (1, 1)."""
    order = np.argsort(-scores, kind="stable")
    last_of_ties = np.append(np.diff(scores[order]) != 0, True)

    def share_accepted(members: BoolArray) -> FloatArray:
        accepted = np.cumsum(members[order])[last_of_ties]
        return np.append(0, accepted / max(members.sum(), 1))

    return share_accepted(~truth), share_accepted(truth)


def area_under_curve(scores: FloatArray, truth: BoolArray) -> float:
    """The chance that a positive outscores a negative, with ties counted as half."""
    false_positives, true_positives = roc_points(scores, truth)
    return float(np.trapezoid(true_positives, false_positives))


def equal_error_rate(scores: FloatArray, truth: BoolArray) -> float:
    """The rate at which misses and false alarms are equally common, as a fraction."""
    false_positives, true_positives = roc_points(scores, truth)
    # Misses are 1 - true positives, so the two errors are equal where the two rates sum to 1.
    return float(np.interp(1.0, false_positives + true_positives, false_positives))
