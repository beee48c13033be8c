"""The SVM as an acoustic model: posteriors from its machines, divided by the priors that they were trained under."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.base import Model, PairAccuracy
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.features.splicing import Splicer
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.errors import UsageError
from asrkit.svm import coupling
from asrkit.svm.machines import Machines, Repository
from asrkit.svm.options import CompressOptions, TyingGuards
from asrkit.svm.selection import Selector

_UNTRAINED_SCORE = -30.0


@dataclass(frozen=True)
class Hybrid(Model):
    """`trained_on` [S] has each state's frames in the dataset. `coupling` is "price", "wlw" or "ovr".

    `selection` is the lambda of dynamic selection, which a search sets and which is not stored.
    """

    splicer: Splicer
    machines: Machines
    trained_on: IntArray
    coupling: str = "price"
    refinement: Refinement = field(default_factory=Refinement)
    selection: float | None = None

    stored_apart = (*Model.stored_apart, "selection")
    description = "an SVM"
    natural_scale = 0.4

    @property
    def pairwise(self) -> bool:
        """Whether the machines are one-versus-one, and not one-versus-rest."""
        return self.coupling != "ovr"

    @cached_property
    def present(self) -> BoolArray:
        """[S]: the states that had frames to train on."""
        return self.trained_on > 0

    @cached_property
    def correction(self) -> FloatArray:
        """[S]: minus the log priors of the dataset, which turns log posteriors into log likelihoods."""
        relative_priors = np.maximum(self.trained_on, 1) / self.trained_on.max()
        return np.where(self.present, -np.log(relative_priors), _UNTRAINED_SCORE).astype(np.float32)

    def vectors_of(self, features: FloatArray, part: slice) -> FloatArray:
        """The machines' inputs: the spliced frames of `part`."""
        return self.splicer(features, part)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        return self.scores_keeping(features, part, [None])[0]

    def scores_keeping(self, features: FloatArray, part: slice, masks: Sequence[BoolArray | None]) -> list[FloatArray]:
        """The `scores` under each choice [M] of machines to keep, from one evaluation of them. None keeps all."""
        wide, inner = self.refinement.surround(part, len(features))
        vectors = self.vectors_of(features, wide)
        logits = (self._selector or self.machines).logits(vectors)
        results = []
        for kept in masks:
            scores = self.couple(logits, kept) + self.correction
            refined = scores + self.refinement.shifts(scores, wide.step, vectors)
            results.append(refined[inner])
        return results

    def couple(self, logits: FloatArray, kept: BoolArray | None = None) -> FloatArray:
        """Log posteriors [T, S], not normalised, from the log odds [M, T] of all machines or of those `kept`."""
        first, second = self.machines.pairs
        if kept is not None:
            logits = logits[kept]
            first = first[kept]
            second = second[kept]
        if self.coupling == "price":
            return coupling.price(logits, first, second, self.trans_model.size)
        if self.coupling == "wlw":
            return coupling.wu_lin_weng(logits, first, second, self.present)
        # One-versus-rest: a machine's sigmoid is its state's posterior.
        log_posteriors = np.zeros((logits.shape[1], self.trans_model.size), np.float32)
        log_posteriors[:, first] = -np.logaddexp(0, -logits.T)
        return log_posteriors

    def classify(self, features: FloatArray, part: slice, decision: str) -> IntArray:
        """Besides "posterior", `decision` may be "voting" or "ddag", which use only the signs of pairwise machines."""
        if decision == "posterior":
            return self._best_present(self.scores(features, part) - self.correction)
        if not self.pairwise:
            return super().classify(features, part, decision)
        if self.refinement.offsets:
            raise UsageError(
                f"{decision} would ignore this model's refinement. "
                "Use --decision posterior, or give the model that `refine` was given."
            )
        decisions = self.machines.decisions(self.vectors_of(features, part))
        if decision == "voting":
            return self._best_present(coupling.votes(decisions, *self.machines.pairs, self.trans_model.size))
        return coupling.ddag(decisions, self.machines.codes.table, np.flatnonzero(self.present))

    def _best_present(self, scores: FloatArray) -> IntArray:
        return np.where(self.present, scores, -np.inf).argmax(axis=1)

    def require_pairwise(self, purpose: str) -> None:
        if not self.pairwise:
            raise UsageError(f"{purpose} needs pairwise machines, and this model is one-versus-rest. Use --scheme ovo.")

    def with_coupling(self, rule: str) -> Self:
        if not self.pairwise:
            return super().with_coupling(rule)
        return replace(self, coupling=rule)

    def with_refinement(self, layer: Refinement) -> "Hybrid":
        return replace(self, refinement=layer)

    def compressed(self, options: CompressOptions) -> "Hybrid":
        return replace(self, machines=self.machines.compressed(options))

    def with_selection(self, threshold: float | None) -> Self:
        return replace(self, selection=threshold) if self.pairwise else super().with_selection(threshold)

    @cached_property
    def _selector(self) -> Selector | None:
        """Compact machines share all their kernel values, and one matrix product scores them all sooner."""
        expansion = self.machines.expansion
        if self.selection and isinstance(expansion, Repository):
            return Selector(self.machines, expansion, self.selection)
        return None

    def kept_at(self, threshold: float, guards: TyingGuards) -> BoolArray:
        """The machines [M] that tying at `threshold` leaves."""
        self.require_pairwise("tying")
        return ~coupling.tied_pairs(self.machines.codes, self.machines.accuracy, self.trained_on, threshold, guards)

    def tied(self, threshold: float, guards: TyingGuards) -> "Hybrid":
        kept = np.flatnonzero(self.kept_at(threshold, guards))
        return replace(self, machines=self.machines.subset(kept))

    def pair_accuracy(self) -> PairAccuracy | None:
        if not self.pairwise:
            return None
        first, second = self.machines.pairs
        return PairAccuracy(self.trans_model.state_names, first, second, self.machines.accuracy)

    def figures(self) -> dict[str, Any]:
        """Under selection, `evaluated` is the percentage of the machines that this process has evaluated so far."""
        figures: dict[str, Any] = {"kernel_evaluations": self.machines.expansion.kernel_evaluations}
        evaluated, given = self._selector.counts.tolist() if self._selector else (1, 1)
        if self.selection and given:
            figures["evaluated"] = round(100 * evaluated / given, 2)
        return figures

    def describe_storage(self) -> list[str]:
        return self.machines.describe_storage()
