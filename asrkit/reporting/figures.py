"""The report's figures: those that a work folder has the material for."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from asrkit.acoustic.models import open_model
from asrkit.audio import read_utterances
from asrkit.inference.recogniser import load
from asrkit.io.kaldi.datadir import read_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.scoring.plots import Figure, Results, det, new_axes, roc

_EXAMPLE_WORDS = 5
_EXAMPLE_SECONDS = 8


def figures(work: Path, results: Results) -> Iterator[tuple[str, Figure]]:
    """Pairs and tying are shown for the first model that has them."""
    yield "Error rates", _error_rates(results["systems"])
    manifests = {name: read_manifest(work / name / "model") for name in results["systems"]}
    for name, manifest in manifests.items():
        if manifest["kind"] == "model" and (pairs := open_model(work / name / "model").pair_accuracy()):
            yield f"Cross-validated accuracy of each pair in {name}", _pair_accuracy(*pairs)
            break
    for manifest in manifests.values():
        if curve := manifest["meta"].get("tying", {}).get("curve"):
            rates = {f"{point['threshold'] or 'none'} ({point['tied']})": point["wer"] for point in curve}
            yield "State tying", _line(rates, "threshold (pairs tied)", "dev WER (%)")
            break
    for task, title, plot in (
        ("selection", "Dynamic classifier selection", _selection),
        ("noise", "Noise", _noise),
        ("spotting", "Keyword spotting (ROC)", roc),
        ("pronunciation", "Pronunciation errors (DET)", det),
    ):
        if task in results["tasks"]:
            yield title, plot(results["tasks"][task])
    try:
        yield _example_alignment(work)
    except InputError as error:  # The corpus may have moved since the recipe ran.
        log.warning("the report has no alignment: %s", error)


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


def _line(rates: dict[str, float], x_label: str, y_label: str) -> Figure:
    axes = new_axes(x_label, y_label)
    axes.plot(list(rates), list(rates.values()), "o-")
    return axes.figure


def _selection(results: Results) -> Figure:
    """`results` has a decode for each lambda. The dense one, which lacks `evaluated`, goes last."""
    names = sorted(results, key=lambda name: results[name].get("evaluated", np.inf))
    rates = {f"{name} ({results[name].get('evaluated', 100):.0f}%)": results[name]["wer"] for name in names}
    return _line(rates, "lambda (classifiers evaluated)", "WER (%)")


def _noise(results: Results) -> Figure:
    """`results` has noises, then systems, then levels such as clean and 6dB."""
    axes = new_axes("signal-to-noise ratio", "WER (%)")
    for (kind, systems), style in zip(results.items(), ("o-", "s--", "^:")):
        for colour, (system, decodes) in enumerate(systems.items()):
            levels = sorted(
                decodes, key=lambda level: -np.inf if level == "clean" else -float(level.removesuffix("dB"))
            )
            rates = [decodes[level]["wer"] for level in levels]
            axes.plot(levels, rates, style, color=f"C{colour}", label=f"{system}, {kind}")
    axes.legend(fontsize=8)
    return axes.figure


def _example_alignment(work: Path) -> tuple[str, Figure]:
    """A wide-band spectrogram of a short test utterance, under the words and phones that the final system finds."""
    recogniser = load(work / "final")
    rate = recogniser.rate
    utterance = min(read_data(work / "data/test"), key=lambda one: abs(len(one.words or ()) - _EXAMPLE_WORDS))
    [(_, audio)] = read_utterances([utterance], rate, AudioOptions())
    if isinstance(audio, InputError):
        raise audio
    aligned = recogniser.align(audio.samples, " ".join(utterance.words or ()), rate)

    axes = new_axes("seconds", "Hz", (8.6, 3.4))
    emphasised = np.diff(audio.samples[: _EXAMPLE_SECONDS * rate])
    width = rate // 100
    with np.errstate(divide="ignore"):  # Digital silence has no level in dB.
        *_, image = axes.specgram(emphasised, NFFT=width, Fs=rate, noverlap=3 * width // 4, pad_to=4 * width)
    loudest = image.get_array().max()
    image.set(cmap="gray_r", clim=(loudest - 60, loudest))
    for tier, height, size in ((aligned.phones, 1.02, 7), (aligned.words, 1.1, 9)):
        for one in tier:
            if one.end <= _EXAMPLE_SECONDS:
                axes.axvline(one.start, color="C3", linewidth=0.6)
                middle = (one.start + one.end) / 2
                axes.text(middle, height, one.label, ha="center", fontsize=size, transform=axes.get_xaxis_transform())
    axes.set_xlim(left=0)
    axes.grid(False)
    return f"Alignment of {utterance.name}", axes.figure
