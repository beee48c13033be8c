"""Presents what earlier releases stored in today's form, without touching it. No reader knows of the old forms.

A part is recognised by its content and not by its artifact's format, since a new bundle may include an old model.
"""

from pathlib import Path
from typing import Any

import numpy as np

Meta = dict[str, Any]

_FIRST_SPOTTERS = {
    "call_bonus": 0.0,
    "method": "large-margin",
    "scoring": {"relative": False},
    "crowding-hmm": 0.0,
    "crowding-large-margin": 0.0,
}


def upgraded_meta(path: Path, meta: Meta) -> Meta:
    """The metadata of the folder `path` and of its parts, with what was added to the format since."""
    added: Meta = {}
    if (path / "sides.npy").exists():
        added["side_width"] = np.load(path / "sides.npy", mmap_mode="r").shape[1]
    if (path / "false-hmm.npy").exists():
        added |= _FIRST_SPOTTERS
    if "refined_over" in meta:
        added["refined_at_scale"] = 1.0
    folders = [child for child in path.iterdir() if isinstance(meta.get(child.name), dict) and child.is_dir()]
    return added | meta | {child.name: upgraded_meta(child, meta[child.name]) for child in folders}


def upgraded_files(path: Path, meta: Meta) -> dict[str, Any]:
    """By name, the content of each file that the folder `path` would have today, and lacks or has in an old form."""
    files: dict[str, Any] = {}
    if "vocabulary" in meta:  # A grammar's words were in the manifest, which made a large one slow to check.
        files["vocabulary.json"] = meta["vocabulary"]
    if (path / "sides.npy").exists():
        files |= _sparse_sides(path)
    if "hours" in meta and (path / "false-hmm.npy").exists():
        files |= _false_hits_by_length(path, meta["hours"])
    return files


def _sparse_sides(path: Path) -> dict[str, Any]:
    """The signs that machines give to classes were one dense matrix [M, K]."""
    signs = np.load(path / "sides.npy")
    machines, classes = np.nonzero(signs)
    return {
        "side_offsets.npy": np.searchsorted(machines, np.arange(len(signs) + 1)),
        "side_classes.npy": classes.astype(np.int32),
        "side_signs.npy": signs[machines, classes].astype(np.int8),
    }


def _false_hits_by_length(path: Path, hours: float) -> dict[str, Any]:
    """A spotter had only the scores of its false hits, for all keywords together. They count as those of length 1."""
    files = {"hours.npy": np.array([0, hours])}
    for file in path.glob("false-*.npy"):
        scores = np.load(file)
        files[file.name] = np.array([scores, np.ones_like(scores), np.ones_like(scores)])
    return files
