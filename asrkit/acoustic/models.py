"""Storing and opening acoustic models. No other module asks for a model's type."""

from pathlib import Path

from asrkit.acoustic.base import Model
from asrkit.acoustic.gmm.model import Gmm
from asrkit.acoustic.hierarchy import Hierarchy
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.tree.model import Triphones
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.transition_model import TransitionModel
from asrkit.runtime.artifacts import Folder, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer

# Each kind of model, under the name that its manifest stores.
MODEL_TYPES: dict[str, type[Model]] = {
    "gmm": Gmm,
    "svm": Hybrid,
    "triphone": Triphones,
    "hierarchy": Hierarchy,
}


def save_model(model: Model, writer: Writer) -> None:
    names = {model_type: name for name, model_type in MODEL_TYPES.items()}
    writer.meta["type"] = names[type(model)]
    model.front_end.save(writer)
    writer.meta.update(model.figures())
    model.trans_model.save(writer)
    model.save(writer)


def load_model(folder: Folder, coupling: str | None = None) -> Model:
    """`coupling`, if given, replaces a pairwise model's own."""
    model_type = MODEL_TYPES[folder.meta["type"]]
    trans_model = TransitionModel.load(folder)
    front_end = FrontEnd.load(folder)
    model = model_type.load(folder, trans_model, front_end)
    if coupling:
        return model.with_coupling(coupling)
    return model


def load_gmm(folder: Folder) -> Gmm:
    """For the stages that need Gaussians, such as adaptation."""
    model = load_model(folder)
    if not isinstance(model, Gmm):
        raise InputError(
            f"{folder.path}: is {model.description}, where a GMM is needed. Give the output of `asrkit train-gmm`."
        )
    return model


def load_hybrid(folder: Folder) -> Hybrid:
    """For the stages that work on an SVM's machines, such as tying."""
    model = load_model(folder)
    if not isinstance(model, Hybrid):
        raise InputError(f"{folder.path}: is not a context-independent SVM. Give the output of `asrkit train-svm`.")
    return model


def open_model(path: Path, coupling: str | None = None) -> Model:
    return load_model(open_artifact(path, "model"), coupling)


def open_scorer(path: Path) -> Model:
    """As `open_model`, for the stages that also take the output of `asrkit train-hierarchy`."""
    return load_model(open_artifact(path, "model", "hierarchy"))


def open_gmm(path: Path) -> Gmm:
    return load_gmm(open_artifact(path, "model"))


def open_hybrid(path: Path) -> Hybrid:
    return load_hybrid(open_artifact(path, "model"))


def open_triphones(path: Path) -> Triphones:
    model = open_model(path)
    if not isinstance(model, Triphones):
        raise InputError(f"{path}: is {model.description}, without contexts. Give an output of `train-triphones`.")
    return model
