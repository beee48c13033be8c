"""Storing and opening acoustic models. Only a stage that needs one kind of model asks for its type, by `load_as`."""

from functools import partial
from pathlib import Path
from typing import TypeVar

from asrkit.acoustic.base import Model
from asrkit.acoustic.gmm import Gmm
from asrkit.acoustic.hierarchy import Hierarchy
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.tree.model import GaussianTriphones, Triphones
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
    "triphone gmm": GaussianTriphones,
    "hierarchy": Hierarchy,
}
_WANTED: dict[type[Model], str] = {
    Gmm: "a GMM is needed. Give the output of `asrkit train-gmm`",
    Hybrid: "a context-independent SVM is needed. Give the output of `asrkit train-svm`",
    Triphones: "one with contexts is needed. Give the output of `asrkit train-triphones`",
}
Kind = TypeVar("Kind", bound=Model)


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
    model = model_type.load(folder, trans_model=TransitionModel.load(folder), front_end=FrontEnd.load(folder))
    return model.with_coupling(coupling) if coupling else model


def open_model(path: Path, coupling: str | None = None) -> Model:
    return load_model(open_artifact(path, "model"), coupling)


def open_scorer(path: Path) -> Model:
    """As `open_model`, for the stages that also take the output of `asrkit train-hierarchy`."""
    return load_model(open_artifact(path, "model", "hierarchy"))


def load_as(kind: type[Kind], folder: Folder) -> Kind:
    """For the stages that need one kind of model, as adaptation needs Gaussians."""
    model = load_model(folder)
    if not isinstance(model, kind):
        raise InputError(f"{folder.path}: is {model.description}, where {_WANTED[kind]}.")
    return model


def open_as(kind: type[Kind], path: Path) -> Kind:
    return load_as(kind, open_artifact(path, "model"))


load_gmm = partial(load_as, Gmm)
open_gmm = partial(open_as, Gmm)
open_hybrid = partial(open_as, Hybrid)
