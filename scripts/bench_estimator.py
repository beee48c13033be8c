"""For bench.py: `PairwiseSVC` against scikit-learn's own classifiers, with one thread on each side."""

from itertools import product
from typing import Any

import numpy as np
from measuring import Results, timed
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits
from sklearn.kernel_approximation import Nystroem
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC

from asrkit import PairwiseSVC

_COST = 2.0
_SHIFTS = (-1, 0, 1)
_BASIS = 500
_NYSTROEM_SIZES = (250, 500, 1000, 2000)
_NEAR_ENOUGH = 0.2  # Points of accuracy


def _fit(estimator: Any, x: np.ndarray, y: np.ndarray, test: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    """The seconds that fitting takes, and the percentage of `test` that is then right."""
    seconds, _ = timed(lambda: estimator.fit(x, y))
    return seconds, 100 * float(np.mean(estimator.predict(test[0]) == test[1]))


def on_images() -> Results:
    """Handwritten digits (Alpaydin and Kaynak, 1998). Two thirds train, each also moved a pixel every way."""
    digits = load_digits()
    split = 2 * len(digits.target) // 3
    moved = [np.roll(digits.images[:split], shift, axis=(1, 2)) for shift in product(_SHIFTS, _SHIFTS)]
    x = np.concatenate(moved).reshape(-1, digits.data.shape[1])
    y = np.tile(digits.target[:split], len(moved))
    test = digits.data[split:], digits.target[split:]

    ours = PairwiseSVC(C=_COST, n_jobs=1)
    ours.fit(x[::20], y[::20])  # Loads the compiled code.
    seconds, accuracy = _fit(ours, x, y, test)
    plain_seconds, plain_accuracy = _fit(SVC(C=_COST), x, y, test)
    calibrated_seconds, _ = _fit(CalibratedClassifierCV(SVC(C=_COST), cv=ours.folds, ensemble=False), x, y, test)
    return {
        "images": len(x),
        "images_vs_svc": calibrated_seconds / seconds,
        "images_vs_svc_without_probabilities": plain_seconds / seconds,
        "images_accuracy": accuracy,
        "images_svc_accuracy": plain_accuracy,
    }


def compact(x: np.ndarray, y: np.ndarray, test: tuple[np.ndarray, np.ndarray], gamma: float) -> Results:
    """The peer gets the smallest map that makes it as accurate, or else the largest. It fits no probabilities."""
    ours = PairwiseSVC(C=_COST, gamma=gamma, basis=_BASIS, folds=2, n_jobs=1)
    ours.fit(x[::20], y[::20])
    seconds, accuracy = _fit(ours, x, y, test)
    for size in _NYSTROEM_SIZES:
        mapping = Nystroem(gamma=gamma, n_components=min(size, len(x)), random_state=0)
        peer_seconds, peer_accuracy = _fit(make_pipeline(mapping, LinearSVC(C=_COST)), x, y, test)
        if peer_accuracy >= accuracy - _NEAR_ENOUGH:
            break
    return {
        "compact_vs_nystroem": peer_seconds / seconds,
        "compact_accuracy": accuracy,
        "nystroem_accuracy": peer_accuracy,
        "nystroem_components": mapping.n_components,
    }
