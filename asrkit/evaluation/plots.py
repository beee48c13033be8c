"""The report's figures. matplotlib is an extra, so it is imported only when one is drawn."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from asrkit.formats.intervals import Interval
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import UsageError, import_extra
from asrkit.runtime.staging import write_file

Figure = Any
Results = Mapping[str, Any]


def require() -> Any:
    import_extra("matplotlib", "report").rcParams["text.parse_math"] = False  # A label with dollar signs is still text.
    return import_extra("matplotlib.figure", "report")


def _axes(x_label: str, y_label: str, size: tuple[float, float] = (6.5, 3.6)) -> Any:
    axes = require().Figure(figsize=size, layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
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
    grid, axes = np.full((len(states), len(states)), np.nan), _axes("", "", (7.5, 6.5))
    grid[first, second] = grid[second, first] = 100 * accuracy
    axes.figure.colorbar(axes.imshow(grid, cmap="viridis", vmin=60, vmax=100), label="accuracy (%); blank where tied")
    starts = [index for index, state in enumerate(states) if state.endswith("_1")]
    axes.set_xticks(starts, [states[index][:-2] for index in starts], rotation=90, fontsize=7)
    axes.set_yticks(starts, [states[index][:-2] for index in starts], fontsize=7)
    axes.grid(False)
    return axes.figure


def tying(curve: Sequence[Results]) -> Figure:
    axes = _axes("threshold (pairs tied)", "dev WER (%)")
    labels = [f"{point['threshold'] or 'none'} ({point['tied']})" for point in curve]
    axes.plot(labels, [point["wer"] for point in curve], "o-")
    return axes.figure


def selection(results: Results) -> Figure:
    axes, points = (
        _axes("lambda (classifiers evaluated)", "WER (%)"),
        sorted(results.items(), key=lambda item: item[1].get("evaluated", 101)),
    )
    axes.plot(
        [f"{name} ({one.get('evaluated', 100):.0f}%)" for name, one in points], [one["wer"] for _, one in points], "o-"
    )
    return axes.figure


def noise(results: Results) -> Figure:
    """`results` has noises, then systems, then levels."""
    axes = _axes("signal-to-noise ratio", "WER (%)")
    for (kind, systems), style in zip(results.items(), ("o-", "s--", "^:")):
        for colour, (system, levels) in enumerate(systems.items()):
            order = sorted(levels, key=lambda level: -float(level.removesuffix("dB").replace("clean", "inf")))
            axes.plot(
                order, [levels[level]["wer"] for level in order], style, color=f"C{colour}", label=f"{system}, {kind}"
            )
    axes.legend(fontsize=8)
    return axes.figure


def _curves(results: Results) -> list[tuple[str, Results]]:
    return [(name.replace("_", " "), one) for name, one in results.items() if isinstance(one, dict) and "curve" in one]


def roc(results: Results) -> Figure:
    axes = _axes("false positive rate", "true positive rate")
    for name, one in _curves(results):
        axes.plot(
            one["curve"]["false_positive_rate"],
            one["curve"]["true_positive_rate"],
            label=f"{name}, AUC {one['auc']:.4f}",
        )
    axes.set_xlim(0, 0.5)
    axes.legend()
    return axes.figure


def det(results: Results) -> Figure:
    axes, ticks = (
        _axes("right words rejected (%)", "wrong words accepted (%)", (5.5, 5)),
        np.array([1, 2, 5, 10, 20, 40, 60, 80]),
    )
    for name, one in _curves(results):
        rates = (ndtri(np.clip(one["curve"][key], 1e-3, 1 - 1e-3)) for key in ("false_alarm_rate", "miss_rate"))
        axes.plot(*rates, label=f"{name}, EER {one['eer']:.1f}%")
    at = ndtri(ticks / 100)
    axes.set(xticks=at, xticklabels=ticks, yticks=at, yticklabels=ticks, xlim=at[[0, -1]], ylim=at[[0, -1]])
    axes.legend()
    return axes.figure


def alignment(samples: FloatArray, rate: int, words: Sequence[Interval], phones: Sequence[Interval]) -> Figure:
    axes, width, seconds = _axes("seconds", "kHz", (8.6, 3.4)), rate // 100, len(samples) / rate
    frames = np.lib.stride_tricks.sliding_window_view(np.diff(samples), width)[:: width // 4] * np.hamming(width)
    levels = 20 * np.log10(np.abs(np.fft.rfft(frames, 4 * width)).T + 1e-9)
    axes.imshow(
        levels, "gray_r", origin="lower", aspect="auto", extent=(0, seconds, 0, rate / 2000), vmin=levels.max() - 60
    )
    for items, height, size in ((phones, 1.02, 7), (words, 1.1, 9)):
        for item in (item for item in items if item.end <= seconds + 0.01):
            axes.axvline(item.start, color="C3", linewidth=0.6)
            axes.text(
                (item.start + item.end) / 2,
                height,
                item.label,
                ha="center",
                fontsize=size,
                transform=axes.get_xaxis_transform(),
            )
    axes.grid(False)
    return axes.figure
