"""The base class of acoustic models.

A new kind of model is a subclass in a file of its own, and a line in the table of `asrkit.acoustic.models`. It defines
its fields, `description`, `natural_scale` and `scores`. Every other method is an optional ability, whose default is
right for a model that lacks it. Callers use these methods, and never ask for a model's type.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.transition_model import TransitionModel
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import UsageError
from asrkit.runtime.stored import Stored
from asrkit.svm.options import CompressOptions


class PairAccuracy(NamedTuple):
    """Machine m tells state first[m] from state second[m], with a cross-validated accuracy[m] between 0 and 1."""

    state_names: list[str]
    first: IntArray
    second: IntArray
    accuracy: FloatArray


@dataclass(frozen=True)
class Model(Stored, ABC):
    """An `AcousticModel` that can be stored. It never changes, so threads can share one.

    `trans_model` has the states that it scores, and `front_end` says how its features must be made.
    """

    trans_model: TransitionModel
    front_end: FrontEnd

    stored_apart: ClassVar[tuple[str, ...]] = ("trans_model", "front_end")

    description: ClassVar[str]
    """What messages call this kind of model, such as "a GMM"."""

    natural_scale: ClassVar[float]
    """Roughly the acoustic scale at which the scores are on a par with a language model's."""

    @abstractmethod
    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        """Log likelihoods [frames, S] in float32, up to a constant per frame, for a part of an utterance [T, D].

        The model may look at frames outside `part`. A frame's scores do not depend on where the parts are cut.
        `features` has no blank frames: `asrkit.hmm.model.score_blocks` keeps them from the model.
        """

    def context_independent(self) -> "Model":
        """A model whose states do not depend on the neighbouring phones. One with contextual states must define it."""
        return self

    def vectors_of(self, features: FloatArray, part: slice) -> FloatArray:
        """What a context-independent model scores for each frame of `part`."""
        return features[part]

    def with_coupling(self, rule: str) -> Self:
        """The same model, coupling its pairwise outputs by `rule`."""
        raise UsageError("coupling needs a one-versus-one SVM. Leave it unset for this model.")

    @property
    def layer(self) -> Refinement:
        """The refinement of the context-independent scores, which may be one that changes nothing."""
        return getattr(self.context_independent(), "refinement", Refinement())

    def with_refinement(self, layer: Refinement) -> "Model":
        """The same model, with `layer` on its context-independent scores in place of any that it had."""
        raise UsageError(f"{self.description} cannot be refined. Give a GMM or an SVM.")

    def compressed(self, options: CompressOptions) -> "Model | None":
        """A smaller model with the same states and nearly the same scores, or None if there is no such thing."""
        return None

    def classify(self, features: FloatArray, part: slice, decision: str) -> IntArray:
        """The likeliest state of each frame of `part`. Every model supports the `decision` "posterior"."""
        if decision != "posterior":
            raise UsageError(f"{decision} needs a one-versus-one SVM. Use --decision posterior.")
        return self.scores(features, part).argmax(axis=1)

    def with_selection(self, threshold: float | None) -> Self:
        """The same model, evaluating only the classifiers of states within any factor `threshold` of the likeliest."""
        if threshold:
            raise UsageError("selection needs a context-independent pairwise SVM. Leave it unset for this model.")
        return self

    def pair_accuracy(self) -> PairAccuracy | None:
        """How well each pair of context-independent states is told apart, or None without pairwise classifiers."""
        return None

    def phone_distances(self) -> IntArray | None:
        """The cost [P, P] of taking one phone for another, or None if all errors cost the same."""
        return None

    def figures(self) -> dict[str, int]:
        """Measures of the model's size, for its manifest and for `asrkit info`."""
        return {}

    def describe_storage(self) -> list[str]:
        """Lines for the user on what takes the model's space."""
        return []
