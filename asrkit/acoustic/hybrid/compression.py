"""The `compress` stage."""

from pathlib import Path

from asrkit.acoustic.models import load_model, save_model
from asrkit.runtime.artifacts import Folder, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer
from asrkit.svm.options import CompressOptions


def compress(path: Path, options: CompressOptions, out: Writer) -> str:
    """Store a smaller copy of the model at `path`, and say how much smaller it is."""
    artifact = open_artifact(path, "model")
    model = load_model(artifact)
    smaller = model.compressed(options)
    if smaller is None:
        raise InputError(f"{path}: is {model.description}, which has no support vectors. Give an SVM.")
    out.meta.update(artifact.meta)  # Keeps the record of how the model was tied or clustered.
    save_model(smaller, out)
    stored = Folder(out.path, out.meta)
    sizes = f"on disk: {artifact.size / 1e6:.1f} MB before, {stored.size / 1e6:.1f} MB after"
    return "\n".join([sizes, *smaller.describe_storage()])
