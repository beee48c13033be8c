"""Drawing figures, and detectors' curves. matplotlib is an extra, so it is imported only when one is drawn."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import UsageError, import_extra
from asrkit.runtime.staging import write_file

Figure = Any
Results = Mapping[str, Any]


def require() -> Any:
    """The module matplotlib.figure, or an error that says how to install it."""
    matplotlib = import_extra("matplotlib", "report")
    matplotlib.rcParams["text.parse_math"] = False  # A label with dollar signs is still text.
    return import_extra("matplotlib.figure", "report")


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (6.5, 3.6)) -> Any:
    figure = require().Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return axes


def png(figure: Figure, form: str = "png") -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # Scripts that the font lacks.
        figure.savefig(content, format=form, dpi=110)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    if path.suffix not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{path}: is not a kind of picture that asrkit draws. End the name in .png, .svg or .pdf.")
    write_file(path, png(figure, path.suffix[1:]))


def _detectors(results: Results) -> list[tuple[str, Results]]:
    """The results that have a curve, each with its name for the legend."""
    return [(name.replace("_", " "), one) for name, one in results.items() if isinstance(one, dict) and "curve" in one]


def roc(results: Results) -> Figure:
    axes = new_axes("false positive rate", "true positive rate")
    for name, detector in _detectors(results):
        curve = detector["curve"]
        axes.plot(curve["false_positive_rate"], curve["true_positive_rate"], label=f"{name}, AUC {detector['auc']:.4f}")
    axes.set_xlim(0, 0.5)
    axes.legend()
    return axes.figure


def det(results: Results) -> Figure:
    """Misses against false alarms, both on the scale of normal deviates."""
    axes = new_axes("right words rejected (%)", "wrong words accepted (%)", (5.5, 5))
    for name, detector in _detectors(results):
        false_alarms = _normal_deviates(detector["curve"]["false_alarm_rate"])
        misses = _normal_deviates(detector["curve"]["miss_rate"])
        axes.plot(false_alarms, misses, label=f"{name}, EER {detector['eer']:.1f}%")

    percentages = np.array([1, 2, 5, 10, 20, 40, 60, 80])
    ticks = _normal_deviates(percentages / 100)
    limits = (ticks[0], ticks[-1])
    axes.set(xticks=ticks, xticklabels=percentages, yticks=ticks, yticklabels=percentages, xlim=limits, ylim=limits)
    axes.legend()
    return axes.figure


def _normal_deviates(rates: FloatArray) -> FloatArray:
    return ndtri(np.clip(rates, 1e-3, 1 - 1e-3))
