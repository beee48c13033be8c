"""The figures that a work folder has the material for."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrkit.acoustic.models import open_model
from asrkit.audio import read_utterances
from asrkit.inference.recogniser import load
from asrkit.io.kaldi.datadir import read_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.scoring import plots

TitledFigure = tuple[str, plots.Figure]

_EXAMPLE_WORDS = 5
_EXAMPLE_SECONDS = 8
_TASK_PLOTS = (
    ("selection", "Dynamic classifier selection", plots.selection),
    ("noise", "Noise", plots.noise),
    ("spotting", "Keyword spotting (ROC)", plots.roc),
    ("pronunciation", "Pronunciation errors (DET)", plots.det),
)


def figures(work: Path, results: dict[str, Any]) -> Iterator[TitledFigure]:
    yield "Error rates", plots.error_rates(results["systems"])

    models = [work / name / "model" for name in results["systems"]]
    yield from _pair_accuracy(models)
    yield from _tying(models)

    for task, title, plot in _TASK_PLOTS:
        if task in results["tasks"]:
            yield title, plot(results["tasks"][task])

    try:
        yield _example_alignment(work)
    except InputError as error:  # The corpus may have moved since the recipe ran.
        log.warning("the report has no alignment: %s", error)


def _pair_accuracy(models: list[Path]) -> Iterator[TitledFigure]:
    """Of the first model that has pairwise machines, if any has."""
    for path in models:
        if read_manifest(path)["kind"] != "model":
            continue
        pairs = open_model(path).pair_accuracy()
        if pairs:
            yield f"Cross-validated accuracy of each pair in {path.parent.name}", plots.pair_accuracy(*pairs)
            return


def _tying(models: list[Path]) -> Iterator[TitledFigure]:
    """Of the first model whose tying threshold was chosen on dev, if any was."""
    for path in models:
        tying = read_manifest(path)["meta"].get("tying", {})
        if tying.get("curve"):
            yield "State tying", plots.tying(tying["curve"])
            return


def _example_alignment(work: Path) -> TitledFigure:
    """A short test utterance, aligned by the final system."""
    recogniser = load(work / "final")
    rate = recogniser.rate
    utterances = read_data(work / "data/test")
    utterance = min(utterances, key=lambda one: abs(len(one.words or ()) - _EXAMPLE_WORDS))

    [(_, audio)] = read_utterances([utterance], rate, AudioOptions())
    if isinstance(audio, InputError):
        raise audio
    samples = audio.samples
    aligned = recogniser.align(samples, " ".join(utterance.words or ()), rate)
    shown = samples[: _EXAMPLE_SECONDS * rate]
    return f"Alignment of {utterance.name}", plots.alignment(shown, rate, aligned.words, aligned.phones)
