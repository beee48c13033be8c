"""A recipe's results, gathered from its work folder."""

import json
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asrkit.acoustic.models import load_model
from asrkit.decoding.decode import errors_of
from asrkit.io.text import read_text
from asrkit.reporting.diagnosis import HEADING, diagnose, suggest
from asrkit.runtime.artifacts import Folder, is_artifact, open_artifact, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.scoring.errors import COUNTS
from asrkit.scoring.tables import Table, figure_rows, format_columns

_BULLET = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)
# By the type of an acoustic model, or else by the kind of artifact.
_FAMILIES = {
    "gmm": "Gaussian monophones",
    "svm": "monophone SVMs",
    "triphone": "triphone SVMs",
    "triphone gmm": "Gaussian triphones",
    "segmental model": "rescoring by segmental SVMs",
    "sequence model": "large-margin phone sequences",
}


def gather(work: Path, systems: Sequence[str] = ()) -> dict[str, Any]:
    """A system is a folder with `model` and `decode-test`. A file tasks/a.b.json becomes tasks["a"]["b"]."""
    names = systems or sorted(path.parent.name for path in work.glob("*/decode-test") if is_artifact(path))
    if not names:
        raise InputError(f"{work}: holds no SYSTEM/decode-test. Give the --work folder of a recipe that has run.")
    results: dict[str, Any] = {
        "final": read_manifest(work / "final")["meta"].get("system") if (work / "final").exists() else None,
        "systems": {name: _system(work, name) for name in names},
        "tasks": read_tasks(work),
    }
    wer = results["systems"][main_system(results)]["wer"]
    front_ends = {_model_in(work / name / "model").meta["front_end"]["kind"] for name in names}
    return results | {"diagnosis": diagnose(work, wer), "suggestions": suggest(work, front_ends)}


def main_system(results: dict[str, Any]) -> str:
    """The final system or, if none of these is, the one with the fewest errors."""
    systems = results["systems"]
    return min(systems, key=lambda name: (name != results["final"], systems[name]["wer"]))


def read_tasks(work: Path) -> dict[str, Any]:
    tasks: dict[str, Any] = {}
    for path in sorted(work.glob("tasks/*.json")):
        *parents, name = path.stem.split(".")
        branch = tasks
        for parent in parents:
            branch = branch.setdefault(parent, {})
        try:
            branch.setdefault(name, {}).update(json.loads(read_text(path)))
        except (ValueError, TypeError):
            raise InputError(f"{path}: is not a JSON object. Delete it, and rerun the recipe.") from None
    return tasks


def without_curves(tasks: Any) -> Any:
    """The figures alone. The points of plots stay in their files, for the report."""
    if not isinstance(tasks, dict):
        return tasks
    return {key: without_curves(value) for key, value in tasks.items() if not isinstance(value, dict) or key != "curve"}


def _system(work: Path, name: str) -> dict[str, Any]:
    system = work / name
    decode = read_manifest(system / "decode-test")
    model = read_manifest(system / "model")
    score = decode["meta"].get("score", {})
    cer = score["cer"] if "cer" in score else errors_of(open_artifact(system / "decode-test")).cer
    bundle = read_manifest(system / "bundle")["meta"] if (system / "bundle").exists() else {}
    has_own_lm = is_artifact(own := system / "lm-full") and read_manifest(own)["fingerprint"] in decode["lineage"]
    return {
        "description": describe_system(system / "model", bundle.get("pieces", False), has_own_lm),
        **{key: score[key] for key in ("wer", *COUNTS, "interval")},
        "cer": cer,
        "hyp": f"{name}/decode-test/text",
        "dev_wer": bundle.get("dev_wer"),
        "dev_cer": bundle.get("dev_cer"),
        "train_seconds": round(sum(stage["seconds"] for stage in model["lineage"].values()), 1),
        "decode_seconds": _seconds_since(decode["lineage"], decode["meta"]["origin"] or decode["fingerprint"]),
        "audio_seconds": decode["meta"]["audio_seconds"],
        "model_bytes": _model_in(system / "model").size,
        **{key: model["meta"][key] for key in ("kernel_evaluations", "clustering") if key in model["meta"]},
    }


def _seconds_since(lineage: dict[str, Any], origin: str) -> float:
    """The time of the stage `origin`, which made the test features, and of every stage that came of it."""
    reached = {origin}
    while successors := {key for key, stage in lineage.items() if reached.intersection(stage["after"])} - reached:
        reached |= successors
    return round(sum(lineage[key]["seconds"] for key in reached if key in lineage), 2)


def _model_in(artifact: Path) -> Folder:
    """A model, or a bundle's last. A system that was adapted from a bundle has no other."""
    folder = Folder(artifact, read_manifest(artifact)["meta"])
    return folder.part(f"pass{folder.meta['passes']}").part("model") if folder.has("passes") else folder


def describe_system(model: Path, has_pieces: bool = False, has_own_lm: bool = False) -> str:
    """Such as "monophone SVMs: compact, refined". It comes from the model, so it stays true when a recipe changes."""
    folder = _model_in(model)
    name = folder.meta.get("type") or read_manifest(model)["kind"]
    front_end = folder.meta["front_end"]
    has_machines = folder.has("kernel_evaluations")
    pairs = load_model(folder).pair_accuracy() if has_machines else None
    holds = {
        "compact" if folder.has("centroids") else "exact": has_machines,
        "one-versus-rest": folder.meta.get("coupling") == "ovr",
        "tied": pairs and len(pairs.first) < math.comb(len({*pairs.first, *pairs.second}), 2),
        "refined": (folder.part("base") if folder.has("base") else folder).has("refined_over"),
        "speaker-adapted": front_end["adapted"],
        f"{front_end['kind']} features": front_end["kind"] != "mfcc",
        "word pieces": has_pieces,
        "its own n-gram": has_own_lm and not has_pieces,
    }
    traits = ", ".join(trait for trait, is_true in holds.items() if is_true)
    return _FAMILIES.get(name, name) + (f": {traits}" if traits else "")


def system_table(results: dict[str, Any]) -> Table:
    """The descriptions go last, so that the figures stay in line on a narrow terminal."""
    rates = ("dev WER %", "dev CER %", "test WER %", "95% interval", "test CER %")
    yield "system", *rates, "train s", "decode s", "model MB", "description"
    for name, one in results["systems"].items():
        errors = (one["dev_wer"], one["dev_cer"], one["wer"], "{:.1f} to {:.1f}".format(*one["interval"]), one["cer"])
        costs = (round(one["train_seconds"]), one["decode_seconds"], one["model_bytes"] / 1e6)
        yield f"{name} (final)" if name == results["final"] else name, *errors, *costs, one["description"]


def format_results(results: dict[str, Any]) -> str:
    parts = [format_columns(system_table(results))]
    if task_rows := figure_rows(results["tasks"]):
        parts.append(format_columns([("task", "result"), *task_rows]))
    if results["diagnosis"]:
        lines = [f"{HEADING}:"]
        for finding in results["diagnosis"]:
            lines += _BULLET.wrap(f"{finding['cause']}. {finding['evidence']} {finding['advice']}")
            lines += [f"    {example}" for example in finding["examples"]]
        parts.append("\n".join(lines))
    parts += [textwrap.fill(suggestion, 100, break_on_hyphens=False) for suggestion in results["suggestions"]]
    return "\n\n".join(parts)
