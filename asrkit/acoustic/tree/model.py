"""Triphones: a context-independent model, plus SVMs or Gaussians that tell apart the contexts of each of its states.

A leaf is a set of one state's contexts that no tree divides. The leaves are this model's states, and "state" below
means a state of the context-independent model.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import scipy

from asrkit.acoustic.base import Model, PairAccuracy
from asrkit.acoustic.gmm import Gmm
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.features.splicing import Splicer
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm import coupling
from asrkit.svm.machines import Machines
from asrkit.svm.options import CompressOptions
from asrkit.svm.problems import CodeMatrix

Base = TypeVar("Base", Gmm, Hybrid)


class _Terms(NamedTuple):
    """How the machines of pair trees enter Price's sum, in which a term is one cluster against one rival state.

    `kept` marks the base model's machines that none replaces. `prior_shifts` [M] moves each machine's log odds from
    its clusters' priors to their states'. `from_machines` is [terms, M], and `to_leaves` [L, terms].
    """

    kept: BoolArray
    prior_shifts: FloatArray
    from_machines: "scipy.sparse.csr_array"
    to_leaves: "scipy.sparse.csr_array"


@dataclass(frozen=True)
class _Contextual(Model, Generic[Base]):
    """`owners` [L] has each leaf's state, and `trained_on` [L] its frames."""

    base: Base
    owners: IntArray
    trained_on: IntArray
    context_weight: float

    stored_apart = (*Model.stored_apart, "base")
    base_type: ClassVar[type[Model]]

    @cached_property
    def _log_priors(self) -> FloatArray:
        """[L]: each leaf's share of its state."""
        frames = self.trained_on + 1e-3
        return np.log(frames / np.bincount(self.owners, frames)[self.owners]).astype(np.float32)

    def _within_states(self, state_scores: FloatArray, log_posteriors: FloatArray) -> FloatArray:
        """p(x | leaf) = p(x | state) p(leaf | state, x) / p(leaf | state), from scores [T, S] and posteriors [T, L].

        The posteriors need not be normalised.
        """
        first_leaves = np.searchsorted(self.owners, np.arange(self.base.trans_model.size))
        log_posteriors = log_posteriors - np.maximum.reduceat(log_posteriors, first_leaves, axis=1)[:, self.owners]
        log_totals = np.log(np.add.reduceat(np.exp(log_posteriors), first_leaves, axis=1))
        state_scores = state_scores - self.context_weight * log_totals
        return state_scores[:, self.owners] + self.context_weight * (log_posteriors - self._log_priors)

    def context_independent(self) -> Base:
        return self.base

    def with_refinement(self, layer: Refinement) -> Self:
        return replace(self, base=self.base.with_refinement(layer))

    def save(self, writer: Writer) -> None:
        super().save(writer)
        base = writer.part("base")
        self.base.trans_model.save(base)
        self.base.save(base)

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        base = cls.base_type.load(folder.part("base"), front_end=given["front_end"])
        return super().load(folder, base=base, **given)


@dataclass(frozen=True)
class GaussianTriphones(_Contextual[Gmm]):
    """`mixtures` has a state for each leaf, and scores the vectors of `splicer`."""

    splicer: Splicer
    mixtures: Gmm

    base_type = Gmm
    description = "a triphone GMM"
    natural_scale = Gmm.natural_scale

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        vectors = self.splicer(features, part)
        log_joint = self.mixtures.scores(vectors, slice(None)) + self._log_priors
        return self._within_states(self.base.scores(features, part), log_joint)


@dataclass(frozen=True)
class Triphones(_Contextual[Hybrid]):
    """`machines` has the leaves as its classes.

    `combine` is "shared" for one tree in each state, and "product" or "average" for two in each confusable pair.
    """

    machines: Machines
    combine: str

    base_type = Hybrid
    description = "a triphone SVM"
    natural_scale = Hybrid.natural_scale

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        base = self.base
        wide, inner = base.refinement.surround(part, len(features))
        vectors = base.vectors_of(features, wide)
        inputs = base.machines.expansion.inputs(vectors)  # The two have one basis, or none.
        base_logits = base.machines.logits_from(inputs)
        logits = self.machines.logits_from(inputs[inner])
        state_scores = base.couple(base_logits) + base.correction
        shifts = base.refinement.shifts(state_scores, wide.step, vectors)[inner]
        if self.combine == "shared":
            log_posteriors = coupling.price(logits, *self.machines.pairs, len(self.owners))
            return self._within_states(state_scores[inner] + shifts, log_posteriors)
        return self._between_states(base_logits[:, inner], logits) + shifts[:, self.owners]

    def _between_states(self, base_logits: FloatArray, logits: FloatArray) -> FloatArray:
        """[T, L], where a cluster's log odds against a state are the sum, or mean, over that state's clusters.

        These are equations 6.6 and 6.7 of Bolaños (2008).
        """
        terms = self._terms
        term_logits = terms.from_machines @ (logits + terms.prior_shifts[:, None])
        term_odds = np.exp(np.clip(-term_logits, -60, 60))
        state_odds = np.exp(-self.base.couple(base_logits, terms.kept))
        odds_against = state_odds[:, self.owners] + (terms.to_leaves @ term_odds).T
        return self.base.correction[self.owners] - np.log(odds_against)

    @property
    def state_pairs(self) -> tuple[IntArray, IntArray]:
        """The states [M] of each machine's positive and negative cluster."""
        first, second = self.machines.pairs
        return self.owners[first], self.owners[second]

    @cached_property
    def _terms(self) -> _Terms:
        first, second = self.state_pairs
        codes = self.machines.codes.dense()
        positive = codes > 0
        negative = codes < 0
        state_frames = self.base.trained_on
        state_odds = state_frames[first] / state_frames[second]
        prior_shifts = np.log(state_odds * (negative @ self.trained_on) / (positive @ self.trained_on))

        # Each machine serves two terms: its positive cluster against the other state, and the reverse.
        rivals = np.append(second, first)
        clusters = np.vstack([positive, negative])
        keys = np.column_stack([rivals, clusters])
        distinct, terms, uses = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        weights = np.repeat([1.0, -1.0], len(self.machines))
        if self.combine == "average":
            weights /= uses[terms]
        machines = np.tile(np.arange(len(self.machines)), 2)

        has_trees = CodeMatrix.of_pairs(first, second, len(state_frames)).table != 0
        return _Terms(
            kept=~has_trees[self.base.machines.pairs],
            prior_shifts=prior_shifts.astype(np.float32),
            from_machines=scipy.sparse.csr_array((weights.astype(np.float32), (terms, machines))),
            to_leaves=scipy.sparse.csr_array(distinct[:, 1:].T.astype(np.float32)),
        )

    def with_coupling(self, rule: str) -> "Triphones":
        return replace(self, base=self.base.with_coupling(rule))

    def compressed(self, options: CompressOptions) -> "Triphones":
        return replace(self, machines=self.machines.compressed(options), base=self.base.compressed(options))

    def pair_accuracy(self) -> PairAccuracy | None:
        return self.base.pair_accuracy()

    def describe_storage(self) -> list[str]:
        return self.machines.describe_storage()
