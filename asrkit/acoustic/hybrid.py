"""The SVM as an acoustic model: posteriors from its machines, divided by the priors that they were trained under."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from asrkit.acoustic.base import Model, PairAccuracy
from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.options import HybridOptions
from asrkit.acoustic.refinement import Refinement
from asrkit.features.frontend import FrontEnd
from asrkit.features.splicing import Splicer
from asrkit.hmm.inventory import Inventory
from asrkit.hmm.model import Selector
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.svm import coupling
from asrkit.svm.basis import Basis
from asrkit.svm.machines import Machines
from asrkit.svm.options import CompressOptions, SvmOptions, TyingGuards
from asrkit.svm.problems import Samples, one_versus_one, one_versus_rest
from asrkit.svm.selection import PairwiseSelector, make_tournament
from asrkit.svm.training import train_machines
from asrkit.svm.tying import tied_pairs

_UNTRAINED_SCORE = -30.0
_FEWEST_TRIAL_FRAMES = 20


@dataclass(frozen=True)
class Hybrid(Model):
    """`trained_on` [S] has each state's frames in the dataset. `coupling` is "price", "wlw" or "ovr"."""

    splicer: Splicer
    machines: Machines
    trained_on: IntArray
    coupling: str = "price"
    refinement: Refinement = field(default_factory=Refinement)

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

    def vectors(self, features: FloatArray, part: slice) -> FloatArray:
        """The machines' inputs: the spliced frames of `part`."""
        frames = np.arange(*part.indices(len(features)))
        return self.splicer(features, frames, 0, len(features) - 1)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        return self.scores_keeping(features, part, [None])[0]

    def scores_keeping(self, features: FloatArray, part: slice, masks: Sequence[BoolArray | None]) -> list[FloatArray]:
        """The `scores` under each choice [M] of machines to keep, from one evaluation of them. None keeps all."""
        wide, inner = self.refinement.surround(part, len(features))
        logits = self.machines.logits(self.vectors(features, wide))
        results = []
        for kept in masks:
            scores = self.couple(logits, kept) + self.correction
            refined = scores + self.refinement.shifts(scores, wide.step)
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
            return coupling.price(logits, first, second, self.inventory.size)
        if self.coupling == "wlw":
            return coupling.wu_lin_weng(logits, first, second, self.present)
        # One-versus-rest: a machine's sigmoid is its state's posterior.
        log_posteriors = np.zeros((logits.shape[1], self.inventory.size), np.float32)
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
        decisions = self.machines.decisions(self.vectors(features, part))
        first, second = self.machines.pairs
        if decision == "voting":
            return self._best_present(coupling.votes(decisions, first, second, self.inventory.size))
        table = coupling.machine_table(first, second, self.inventory.size)
        return coupling.ddag(decisions, table, np.flatnonzero(self.present))

    def _best_present(self, scores: FloatArray) -> IntArray:
        return np.where(self.present, scores, -np.inf).argmax(axis=1)

    def require_pairwise(self, purpose: str) -> None:
        if not self.pairwise:
            raise UsageError(f"{purpose} needs pairwise machines, and this model is one-versus-rest. Use --scheme ovo.")

    def require_fit_with(self, dataset: Dataset) -> None:
        """Refuse a dataset whose vectors or states are not this model's."""
        self.front_end.require(dataset.front_end, "the dataset")
        states = dataset.inventory
        same_states = self.inventory.phones == states.phones and self.inventory.size == states.size
        if not same_states or not self.splicer.equals(dataset.splicer):
            raise InputError(
                "the dataset has other states or vectors than the model of --like. Make it with `dataset --like`, "
                "from an alignment with the same phones."
            )

    def with_coupling(self, rule: str) -> "Hybrid":
        if not self.pairwise:
            return self
        return replace(self, coupling=rule)

    def compressed(self, options: CompressOptions) -> "Hybrid":
        return replace(self, machines=self.machines.compressed(options))

    def selector(self, threshold: float) -> Selector:
        if self.coupling != "price" or self.refinement.offsets:
            raise UsageError("selection needs price coupling, and no refinement. Leave it unset for this model.")
        tournament = make_tournament(self.machines, self.present, self.correction, threshold)
        return PairwiseSelector(tournament, self.hidden)

    def hidden(self, features: FloatArray, part: slice) -> FloatArray:
        return self.machines.expansion.hidden(self.vectors(features, part))

    def kept_at(self, threshold: float, guards: TyingGuards) -> BoolArray:
        """The machines [M] that tying at `threshold` leaves."""
        self.require_pairwise("tying")
        return ~tied_pairs(self.machines.sides, self.machines.accuracy, self.trained_on, threshold, guards)

    def tied(self, threshold: float, guards: TyingGuards) -> "Hybrid":
        kept = np.flatnonzero(self.kept_at(threshold, guards))
        return replace(self, machines=self.machines.subset(kept))

    def pair_accuracy(self) -> PairAccuracy | None:
        if not self.pairwise:
            return None
        first, second = self.machines.pairs
        return PairAccuracy(self.inventory.state_names, first, second, self.machines.accuracy)

    def figures(self) -> dict[str, int]:
        return {"kernel_evaluations": self.machines.expansion.kernel_evaluations}

    def describe_storage(self) -> list[str]:
        return self.machines.describe_storage()

    def save(self, writer: Writer) -> None:
        writer.meta["coupling"] = self.coupling
        writer.array("trained_on", self.trained_on)
        self.splicer.save(writer)
        self.refinement.save(writer)
        self.machines.save(writer)

    @classmethod
    def load(cls, folder: Folder, inventory: Inventory, front_end: FrontEnd) -> Self:
        return cls(
            inventory,
            front_end,
            splicer=Splicer.load(folder),
            machines=Machines.load(folder),
            trained_on=folder.array("trained_on"),
            coupling=folder.meta["coupling"],
            refinement=Refinement.load(folder),
        )


def train_hybrid(
    dataset: Dataset,
    basis: Basis | None,
    svm: SvmOptions,
    options: HybridOptions,
    guards: TyingGuards,
    executor: Executor,
    scratch: Path | None = None,
) -> Hybrid:
    """Train a machine for each pair of states, or for each state. With a `basis`, the model is compact."""
    samples = dataset.samples
    counts = samples.counts
    if options.scheme == "ovo":
        sides = one_versus_one(counts > 0)
        rule = options.coupling
    else:
        sides = one_versus_rest(counts > 0)
        rule = "ovr"
    if options.tie_below:
        if options.scheme != "ovo":
            raise UsageError("tie-below needs pairwise machines. Use --scheme ovo.")
        trial_samples = _share_of_each_state(samples, options.tie_sample, svm.seed)
        trial = train_machines(trial_samples, sides, svm, executor, basis)
        tied = tied_pairs(sides, trial.accuracy, counts, options.tie_below, guards)
        log.info("%d of %d pairs are tied and will not be trained", tied.sum(), len(sides))
        sides = sides[~tied]
    machines = train_machines(samples, sides, svm, executor, basis, scratch)
    return Hybrid(dataset.inventory, dataset.front_end, dataset.splicer, machines, counts, rule)


def retrain_hybrid(
    like: Hybrid, dataset: Dataset, svm: SvmOptions, executor: Executor, scratch: Path | None = None
) -> Hybrid:
    """The machines of `like`, fitted to a dataset that has more speakers. All else is kept, the refinement too.

    Pairs that were tied stay so. Only states that had no frames get new machines, which are cross-validated.
    """
    like.require_fit_with(dataset)
    counts = dataset.samples.counts
    present = counts > 0
    if like.pairwise:
        sides = one_versus_one(present)
        first = sides.argmax(axis=1)
        second = sides.argmin(axis=1)
        had_machine = coupling.machine_table(*like.machines.pairs, len(counts))[first, second] != 0
        sides = sides[had_machine | ~like.present[first] | ~like.present[second]]
    else:
        sides = one_versus_rest(present)
    machines = train_machines(dataset.samples, sides, svm, executor, like.machines.basis, scratch, like.machines)
    return replace(like, inventory=dataset.inventory, machines=machines, trained_on=counts)


def _share_of_each_state(samples: Samples, share: float, seed: int) -> Samples:
    rng = np.random.default_rng(seed)
    rows = []
    for start, count in zip(offsets_of(samples.counts), samples.counts):
        wanted = max(_FEWEST_TRIAL_FRAMES, int(share * count))
        rows.append(start + sample(count, wanted, rng))
    return samples.take(np.concatenate(rows))
