"""Detectors' curves, and the report's figures. matplotlib is an extra, so it is imported only when one is drawn."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from asrkit.acoustic.models import open_model
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.errors import UsageError, import_extra
from asrkit.runtime.staging import write_file

Figure = Any
Results = Mapping[str, Any]


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (6.5, 3.6)) -> Any:
    import_extra("matplotlib", "report").rcParams["text.parse_math"] = False  # A label with dollar signs is still text.
    figure = import_extra("matplotlib.figure", "report").Figure(figsize=size, layout="constrained")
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


def _draw_curves(axes: Any, results: Results, x: str, y: str, legend: str) -> Figure:
    """Each detector's rate `y` against its rate `x`. `legend` is a template for its figures."""
    for name, one in results.items():
        if isinstance(one, dict) and "curve" in one:
            rates = np.clip([one["curve"][x], one["curve"][y]], 1e-4, 1 - 1e-4)  # 0 and 1 have no normal deviate.
            axes.plot(*rates, label=f"{name.replace('_', ' ')}, {legend.format(**one)}")
    axes.legend()
    return axes.figure


def roc(results: Results) -> Figure:
    axes = new_axes("false positive rate", "true positive rate")
    axes.set_xlim(0, 0.5)
    return _draw_curves(axes, results, "false_positive_rate", "true_positive_rate", "AUC {auc:.4f}")


def det(results: Results) -> Figure:
    """Misses against false alarms, both on the scale of normal deviates."""
    axes = new_axes("right words rejected (%)", "wrong words accepted (%)", (5.5, 5))
    axes.set_xscale("function", functions=(ndtri, ndtr))
    axes.set_yscale("function", functions=(ndtri, ndtr))
    axes.set(xlim=(0.01, 0.8), ylim=(0.01, 0.8))
    percentages = np.array([1, 2, 5, 10, 20, 40, 60, 80])
    axes.set(xticks=percentages / 100, xticklabels=percentages, yticks=percentages / 100, yticklabels=percentages)
    return _draw_curves(axes, results, "false_alarm_rate", "miss_rate", "EER {eer:.1f}%")


def figures(work: Path, results: Results) -> Iterator[tuple[str, Figure]]:
    """The report's, each with its title. Pairs and tying are shown for the first model that has them."""
    yield "Error rates", _error_rates(results["systems"])
    manifests = {name: read_manifest(work / name / "model") for name in results["systems"]}
    for name, manifest in manifests.items():
        if manifest["kind"] == "model" and (pairs := open_model(work / name / "model").pair_accuracy()):
            yield f"Cross-validated accuracy of each pair in {name}", _pair_accuracy(*pairs)
            break
    for manifest in manifests.values():
        if curve := manifest["meta"].get("tying", {}).get("curve"):
            axes = new_axes("threshold (pairs tied)", "dev WER (%)")
            thresholds = [f"{point['threshold'] or 'none'} ({point['tied']})" for point in curve]
            axes.plot(thresholds, [point["wer"] for point in curve], "o-")
            yield "State tying", axes.figure
            break
    if "spotting" in results["tasks"]:
        yield "Keyword spotting (ROC)", roc(results["tasks"]["spotting"])
    if "pronunciation" in results["tasks"]:
        yield "Pronunciation errors (DET)", det(results["tasks"]["pronunciation"])


def _error_rates(systems: Results) -> Figure:
    axes = new_axes("test error rate (%), with 95% interval", "", (6.5, 0.8 + 0.3 * len(systems)))
    for name, one in reversed(list(systems.items())):
        axes.plot(one["interval"], [name, name], color="C0")
        axes.plot(one["wer"], name, "o", color="C0")
    axes.set_xlim(left=0)
    axes.margins(y=0.6 / len(systems))
    return axes.figure


def _pair_accuracy(states: Sequence[str], first: IntArray, second: IntArray, accuracy: FloatArray) -> Figure:
    """Machine m separates states first[m] and second[m], with accuracy[m] between 0 and 1."""
    grid = np.full((len(states), len(states)), np.nan)
    grid[first, second] = grid[second, first] = 100 * accuracy
    axes = new_axes("", "", (7.5, 6.5))
    image = axes.imshow(grid, cmap="viridis", vmin=60, vmax=100)
    axes.figure.colorbar(image, label="accuracy (%); blank where tied")
    starts = [index for index, state in enumerate(states) if state.endswith("_1")]
    phones = [states[index].removesuffix("_1") for index in starts]
    axes.set_xticks(starts, phones, rotation=90, fontsize=7)
    axes.set_yticks(starts, phones, fontsize=7)
    axes.grid(False)
    return axes.figure
