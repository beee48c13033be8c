"""What a system is, in a few words. They come from its model, so they stay true when a recipe or an option changes."""

from pathlib import Path

import numpy as np

from asrkit.acoustic.models import load_model
from asrkit.runtime.artifacts import Folder, read_manifest

# By the type of an acoustic model, or else by the kind of artifact.
_FAMILIES = {
    "gmm": "Gaussian monophones",
    "svm": "monophone SVMs",
    "triphone": "triphone SVMs",
    "triphone gmm": "Gaussian triphones",
    "segmental model": "rescoring by segmental SVMs",
    "sequence model": "large-margin phone sequences",
}


def model_in(artifact: Path) -> Folder:
    """A model, or a bundle's last. A system that was adapted from a bundle has no other."""
    folder = Folder(artifact, read_manifest(artifact)["meta"])
    return folder.part(f"pass{folder.meta['passes']}").part("model") if folder.has("passes") else folder


def describe_system(model: Path, has_pieces: bool = False) -> str:
    """Such as "monophone SVMs: compact, refined, speaker-adapted"."""
    folder = model_in(model)
    name = folder.meta.get("type") or read_manifest(model)["kind"]
    front_end = folder.meta["front_end"]
    has_machines = folder.has("kernel_evaluations")
    holds = {
        "exact": has_machines and not folder.has("centroids"),
        "compact": has_machines and folder.has("centroids"),
        "one-versus-rest": folder.meta.get("coupling") == "ovr",
        "tied": has_machines and _lacks_pairs(folder),
        "refined": (folder.part("base") if folder.has("base") else folder).has("refined_over"),
        "speaker-adapted": front_end["adapted"],
        f"{front_end['kind']} features": front_end["kind"] != "mfcc",
        "word pieces": has_pieces,
    }
    traits = ", ".join(trait for trait, is_true in holds.items() if is_true)
    return _FAMILIES.get(name, name) + (f": {traits}" if traits else "")


def _lacks_pairs(model: Folder) -> bool:
    """Whether some pairs of states have no machine between them, which is what tying leaves."""
    pairs = load_model(model).pair_accuracy()
    if not pairs:
        return False
    states = len(np.union1d(pairs.first, pairs.second))
    return len(pairs.first) < states * (states - 1) // 2
