"""A recipe's results, gathered from its work folder."""

import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asrkit.decoding.decode import errors_of
from asrkit.io.text import read_text
from asrkit.reporting.descriptions import describe_system, model_in
from asrkit.reporting.diagnosis import HEADING, diagnose, suggest
from asrkit.runtime.artifacts import is_artifact, open_artifact, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.scoring.errors import COUNTS
from asrkit.scoring.tables import figure_rows, format_columns

_BULLET = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)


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
    return results | {"diagnosis": diagnose(work, wer), "suggestions": suggest(work, names)}


def main_system(results: dict[str, Any]) -> str:
    """The final system or, if none of these is, the one with the fewest errors."""
    systems = results["systems"]
    if results["final"] in systems:
        return results["final"]
    return min(systems, key=lambda name: systems[name]["wer"])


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
    if "score" not in decode["meta"]:
        raise InputError(f"{system}/decode-test: has no transcripts to score against. Add `text` to the test data.")

    score = decode["meta"]["score"]
    bundle = read_manifest(system / "bundle")["meta"] if (system / "bundle").exists() else {}

    return {
        "description": describe_system(system / "model", bundle.get("pieces", False)),
        **{key: score[key] for key in ("wer", *COUNTS, "interval")},
        "cer": score["cer"] if "cer" in score else errors_of(open_artifact(system / "decode-test")).cer,
        "hyp": f"{name}/decode-test/text",
        "dev_wer": bundle.get("dev_wer"),
        "dev_cer": bundle.get("dev_cer"),
        "train_seconds": round(sum(stage["seconds"] for stage in model["lineage"].values()), 1),
        "decode_seconds": round(
            _seconds_since(decode["lineage"], decode["meta"]["origin"] or decode["fingerprint"]), 2
        ),
        "audio_seconds": decode["meta"]["audio_seconds"],
        "model_bytes": model_in(system / "model").size,
        **{key: model["meta"][key] for key in ("kernel_evaluations", "clustering") if key in model["meta"]},
    }


def _seconds_since(lineage: dict[str, Any], origin: str) -> float:
    """The time of the stage `origin`, which made the test features, and of every stage that came of it."""
    reached = {origin}
    while successors := {key for key, stage in lineage.items() if reached.intersection(stage["after"])} - reached:
        reached |= successors
    return sum(lineage[key]["seconds"] for key in reached if key in lineage)


def system_table(results: dict[str, Any]) -> tuple[Sequence[str], list[Sequence[object]]]:
    """The first two columns are text."""
    rates = ("dev WER %", "dev CER %", "test WER %", "95% interval", "test CER %")
    header = ("system", "description", *rates, "train s", "decode s", "model MB")
    rows: list[Sequence[object]] = []
    for name, system in results["systems"].items():
        label = f"{name} (final)" if name == results["final"] else name
        on_dev = ["-" if system[key] is None else system[key] for key in ("dev_wer", "dev_cer")]
        interval = "{:.1f} to {:.1f}".format(*system["interval"])
        errors = (*on_dev, system["wer"], interval, system["cer"])
        train_seconds = round(system["train_seconds"])
        decode_seconds = f"{system['decode_seconds']:.1f}"
        megabytes = f"{system['model_bytes'] / 1e6:.1f}"
        rows.append((label, system["description"], *errors, train_seconds, decode_seconds, megabytes))
    return header, rows


def format_results(results: dict[str, Any]) -> str:
    """The descriptions go last, so that the figures stay in line on a narrow terminal."""
    header, rows = system_table(results)
    lines = format_columns((header[0], *header[2:]), [(row[0], *row[2:]) for row in rows]).splitlines()
    parts = ["\n".join(f"{line}  {row[1]}" for line, row in zip(lines, [header, *rows]))]
    if task_rows := figure_rows(results["tasks"]):
        parts.append(format_columns(("task", "result"), task_rows, text_columns=2))
    if results["diagnosis"]:
        lines = [f"{HEADING}:"]
        for finding in results["diagnosis"]:
            lines += _BULLET.wrap(f"{finding['cause']}. {finding['evidence']} {finding['advice']}")
            lines += [f"    {example}" for example in finding["examples"]]
        parts.append("\n".join(lines))
    parts += [textwrap.fill(suggestion, 100, break_on_hyphens=False) for suggestion in results["suggestions"]]
    return "\n\n".join(parts)
