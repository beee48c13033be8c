"""An artifact that holds little more than a rule may name the artifact that it derives from, instead of copying it."""

import os
from pathlib import Path

from asrkit.runtime.artifacts import Artifact, is_artifact, read_manifest
from asrkit.runtime.errors import InputError

SOURCE = "source"  # The key in `meta`.


def reference(source: Path, output: Path) -> dict[str, str]:
    """What `output` records of `source`. The path is relative, so that the two can be moved together."""
    return {"path": os.path.relpath(source.resolve(), output.resolve()), "digest": read_manifest(source)["digest"]}


def source_of(artifact: Artifact) -> Path:
    """The artifact that this one refers to, if it is still as it was."""
    record = artifact.meta[SOURCE]
    source = (artifact.path / record["path"]).resolve()
    if not is_artifact(source) or read_manifest(source)["digest"] != record["digest"]:
        raise InputError(
            f"{artifact.path}: refers to {source}, which has since changed or gone. "
            f"Restore that, or run `asrkit {artifact.manifest['stage']}` again."
        )
    return source
