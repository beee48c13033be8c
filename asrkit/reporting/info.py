"""What `asrkit info` says about a folder."""

from pathlib import Path
from typing import Any

from asrkit.io.kaldi.datadir import read_data
from asrkit.runtime.artifacts import is_artifact, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.scoring.tables import format_columns

_OF_MODELS = ("type", "coupling", "combine", "kernel", "kernel_evaluations", "context")
_SHOWN = (*_OF_MODELS, "system", "dev_wer", "passes", "weights", "weight", "evaluated")
_TOOLS = ("rescorer", "aligner", "spotter", "assessor")


def describe(path: Path) -> dict[str, Any]:
    """Opening an artifact checks every file, so a description also says that it is whole."""
    if not is_artifact(path) and (path / "wav.scp").is_file():
        utterances = read_data(path)
        words = sum(len(utterance.words or ()) for utterance in utterances)
        speakers = {utterance.speaker for utterance in utterances}
        return {"kind": "data directory", "utterances": len(utterances), "speakers": len(speakers), "words": words}

    artifact = open_artifact(path)
    meta = artifact.meta
    facts = {key: artifact.manifest[key] for key in ("kind", "stage", "format", "asrkit", "summary")}
    facts["bytes"] = artifact.size
    facts["seconds"] = artifact.manifest["lineage"][artifact.manifest["fingerprint"]]["seconds"]  # Without its inputs'
    facts |= {key: meta[key] for key in _SHOWN if meta.get(key) is not None}
    facts |= meta.get("score", {})

    if artifact.kind == "bundle" and meta["passes"]:
        models = [meta[f"pass{k + 1}"]["model"] for k in range(meta["passes"])]
        facts["models"] = [model["type"] for model in models]
        facts["tools"] = [tool for tool in _TOOLS if tool in meta]
        if "verifier" in meta[f"pass{meta['passes']}"]:
            facts["tools"].append("verifier")
        meta = models[0]
    if "front_end" in meta:
        facts["front_end"] = {key: value for key, value in meta["front_end"].items() if key != "typical"}
    if "phones" in meta:
        facts["phones"] = meta["phones"]
    options = artifact.manifest["options"]
    facts["options"] = {key: value for key, value in options.items() if value not in (None, [])}
    return facts


def describe_score(path: Path) -> dict[str, Any]:
    facts = describe(path)
    if "wer" not in facts:
        raise InputError(f"{path}: has no error rate. Give a decode of data that has `text`.")
    return {key: facts[key] for key in ("wer", "words", "interval", "seconds", "evaluated") if key in facts}


def format_facts(facts: dict[str, Any]) -> str:
    return format_columns((key.replace("_", " "), _one_line(value) or None) for key, value in facts.items())


def _one_line(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key.replace('_', '-')} {_one_line(one)}" for key, one in value.items())
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "; ".join(str(value).splitlines())
