"""The report's figures. matplotlib is an extra, so it is imported only when one is drawn."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import UsageError, import_extra
from asrkit.runtime.staging import write_file

Figure = Any
Results = Mapping[str, Any]


def require() -> Any:
    """The module matplotlib.figure, or an error that says how to install it."""
    matplotlib = import_extra("matplotlib", "report")
    matplotlib.rcParams["text.parse_math"] = False  # A label with dollar signs is still text.
    return import_extra("matplotlib.figure", "report")


def _axes(x_label: str, y_label: str, size: tuple[float, float] = (6.5, 3.6)) -> Any:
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


def error_rates(systems: Results) -> Figure:
    axes = _axes("test error rate (%), with 95% interval", "", (6.5, 0.8 + 0.3 * len(systems)))
    for name, one in reversed(list(systems.items())):
        axes.plot(one["interval"], [name, name], color="C0")
        axes.plot(one["wer"], name, "o", color="C0")
    axes.set_xlim(left=0)
    axes.margins(y=0.6 / len(systems))
    return axes.figure


def pair_accuracy(states: Sequence[str], first: IntArray, second: IntArray, accuracy: FloatArray) -> Figure:
    """Machine m separates states first[m] and second[m], with accuracy[m] between 0 and 1."""
    grid = np.full((len(states), len(states)), np.nan)
    grid[first, second] = 100 * accuracy
    grid[second, first] = 100 * accuracy

    axes = _axes("", "", (7.5, 6.5))
    image = axes.imshow(grid, cmap="viridis", vmin=60, vmax=100)
    axes.figure.colorbar(image, label="accuracy (%); blank where tied")

    starts = [index for index, state in enumerate(states) if state.endswith("_1")]
    phones = [states[index].removesuffix("_1") for index in starts]
    axes.set_xticks(starts, phones, rotation=90, fontsize=7)
    axes.set_yticks(starts, phones, fontsize=7)
    axes.grid(False)
    return axes.figure


def tying(curve: Sequence[Results]) -> Figure:
    labels = [f"{point['threshold'] or 'none'} ({point['tied']})" for point in curve]
    rates = [point["wer"] for point in curve]
    axes = _axes("threshold (pairs tied)", "dev WER (%)")
    axes.plot(labels, rates, "o-")
    return axes.figure


def selection(results: Results) -> Figure:
    """`results` has a decode for each lambda. The dense one, which lacks `evaluated`, goes last."""
    names = sorted(results, key=lambda name: results[name].get("evaluated", np.inf))
    labels = [f"{name} ({results[name].get('evaluated', 100):.0f}%)" for name in names]
    rates = [results[name]["wer"] for name in names]
    axes = _axes("lambda (classifiers evaluated)", "WER (%)")
    axes.plot(labels, rates, "o-")
    return axes.figure


def noise(results: Results) -> Figure:
    """`results` has noises, then systems, then levels."""
    axes = _axes("signal-to-noise ratio", "WER (%)")
    for (kind, systems), style in zip(results.items(), ("o-", "s--", "^:")):
        for colour, (system, decodes) in enumerate(systems.items()):
            levels = sorted(decodes, key=_decibels, reverse=True)
            rates = [decodes[level]["wer"] for level in levels]
            axes.plot(levels, rates, style, color=f"C{colour}", label=f"{system}, {kind}")
    axes.legend(fontsize=8)
    return axes.figure


def _decibels(level: str) -> float:
    if level == "clean":
        return np.inf
    return float(level.removesuffix("dB"))


def _detectors(results: Results) -> list[tuple[str, Results]]:
    """The results that have a curve, each with its name for the legend."""
    return [(name.replace("_", " "), one) for name, one in results.items() if isinstance(one, dict) and "curve" in one]


def roc(results: Results) -> Figure:
    axes = _axes("false positive rate", "true positive rate")
    for name, detector in _detectors(results):
        curve = detector["curve"]
        axes.plot(curve["false_positive_rate"], curve["true_positive_rate"], label=f"{name}, AUC {detector['auc']:.4f}")
    axes.set_xlim(0, 0.5)
    axes.legend()
    return axes.figure


def det(results: Results) -> Figure:
    """Misses against false alarms, both on the scale of normal deviates."""
    axes = _axes("right words rejected (%)", "wrong words accepted (%)", (5.5, 5))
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


def alignment(samples: FloatArray, rate: int, words: Sequence[Interval], phones: Sequence[Interval]) -> Figure:
    """A spectrogram, with the words and phones that end within it above."""
    seconds = len(samples) / rate
    levels = _spectrogram(samples, rate)
    axes = _axes("seconds", "kHz", (8.6, 3.4))
    extent = (0, seconds, 0, rate / 2000)
    axes.imshow(levels, "gray_r", origin="lower", aspect="auto", extent=extent, vmin=levels.max() - 60)

    for tier, height, size in ((phones, 1.02, 7), (words, 1.1, 9)):
        for interval in tier:
            if interval.end > seconds + 0.01:
                continue
            middle = (interval.start + interval.end) / 2
            axes.axvline(interval.start, color="C3", linewidth=0.6)
            axes.text(middle, height, interval.label, ha="center", fontsize=size, transform=axes.get_xaxis_transform())
    axes.grid(False)
    return axes.figure


def _spectrogram(samples: FloatArray, rate: int) -> FloatArray:
    """Wide-band levels in dB [frequencies, frames], from 10 ms windows of the pre-emphasised signal."""
    width = rate // 100
    emphasised = np.diff(samples)
    frames = np.lib.stride_tricks.sliding_window_view(emphasised, width)[:: width // 4]
    spectra = np.fft.rfft(frames * np.hamming(width), 4 * width)
    return 20 * np.log10(np.abs(spectra).T + 1e-9)
