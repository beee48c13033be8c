"""Training triphones: build the trees, number their leaves, and train machines between them or Gaussians in each."""

from dataclasses import dataclass, replace
from itertools import chain, combinations, product
from pathlib import Path

import numpy as np

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.gmm import Gmm, fit_mixtures
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.training import require_fit
from asrkit.acoustic.options import ContextOptions, GmmOptions
from asrkit.acoustic.tree.clustering import Cluster, TreeBuilder, with_word_positions
from asrkit.acoustic.tree.model import GaussianTriphones, Triphones
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import BoolArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.machines import Machines
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import CodeMatrix, Samples
from asrkit.svm.training import train_machines, train_on_local_bases

_FRAMES_PER_GAUSSIAN = 60

# The positive and the negative side of a machine.
_ClusterPair = tuple[Cluster, Cluster]


@dataclass(frozen=True)
class TriphoneTrainer:
    """Adds contexts to `base`, from a `dataset` of its vectors. The new machines use its kernel, and any basis."""

    base: Hybrid
    dataset: Dataset
    options: ContextOptions
    svm: SvmOptions
    executor: Executor
    scratch: Path | None = None

    def __post_init__(self) -> None:
        self.base.require_pairwise("context modelling")
        require_fit(self.base, self.dataset)

    def grow(self, questions: BoolArray) -> Triphones | None:
        """With new trees, which ask `questions` [Q, P]. None if no state's contexts can be split."""
        dataset = self.dataset
        options = self.options
        if options.word_positions and dataset.word_edges is not None and not dataset.word_edges.any():
            log.info("no word of the alignment runs into another, so the trees do not ask about word positions")
        elif options.word_positions:
            dataset = dataset.with_word_positions()
            questions = with_word_positions(questions)

        def build_trees(_: None, states: tuple[int, ...]) -> list[_ClusterPair]:
            """Pairs of one state's clusters, or of one state's with another's. The base has the pair of two roots."""
            rng = np.random.default_rng([self.svm.seed, *states])
            builder = TreeBuilder(dataset, questions, self.base.machines.kernel, self.svm.c[0], options, rng)
            if len(states) == 1:
                return list(combinations(builder.shared_tree(*states), 2))
            first, second = builder.pair_trees(*states)
            return [] if len(first) == len(second) == 1 else list(product(first, second))

        found = self.executor.local.map(build_trees, None, _tree_roots(self.base, options), "Growing trees")
        pairs = list(chain.from_iterable(found))
        if not pairs:
            log.warning("no state's contexts can be split. Lower --min-occupancy or the thresholds, or add data.")
            return None
        leaves, owners = _number_leaves(pairs, self.base.trans_model.size, questions.shape[1])
        sides = [(leaves[yes.state][yes.contexts], leaves[no.state][no.contexts]) for yes, no in pairs]
        return self._fit(dataset, leaves, owners, CodeMatrix.of_groups(sides, len(owners)))

    def refit(self, like: Triphones) -> Triphones:
        """With the trees and the calibration of `like`, which was made from another base."""
        require_fit(like.base, self.dataset)
        model = self._fit(*_under_trees(self.dataset, like), like.owners, like.machines.codes, like.machines)
        return replace(model, combine=like.combine, context_weight=like.context_weight)

    def _fit(
        self, dataset: Dataset, leaves: IntArray, owners: IntArray, codes: CodeMatrix, like: Machines | None = None
    ) -> Triphones:
        """Train the machines between clusters. On a large basis, those of one state, or pair, use a part of it."""
        base = self.base
        options = self.options
        labels = leaves[(dataset.samples.labels, *dataset.contexts.T)]
        samples = Samples.of(dataset.samples.x, labels, len(owners), dataset.samples.folds)
        if not np.all(codes.totals(samples.counts)):
            raise InputError("the dataset has no frames for some clusters of --like. Leave it out, to grow new trees.")

        basis = base.machines.basis
        kernel = base.machines.kernel
        gamma = () if basis else (kernel.gamma,)
        svm = replace(self.svm, kernel=kernel.kind, gamma=gamma, degree=kernel.degree, coef0=kernel.coef0)
        near = options.near_centroids
        if basis and len(basis.centroids) > near:
            first, second = codes.pairs
            groups = owners[first] * base.trans_model.size + owners[second]
            machines = train_on_local_bases(samples, codes, groups, svm, self.executor, basis, near, like)
        else:
            machines = train_machines(samples, codes, svm, self.executor, basis, self.scratch, like)
        trans_model = _in_context(base.trans_model, leaves, owners)
        return Triphones(
            trans_model, base.front_end, base, owners, samples.counts, options.context_weight, machines, options.combine
        )


def gaussian_triphones(
    base: Gmm, dataset: Dataset, like: Triphones, options: ContextOptions, executor: Executor
) -> GaussianTriphones:
    """A mixture for each leaf of the trees of `like`, on the dataset's vectors."""
    base.front_end.require(dataset.front_end, "the dataset")
    monophones = base.trans_model
    for other in (dataset.trans_model, like.base.trans_model):
        if other.state_names != monophones.state_names:
            raise InputError("the GMM, the dataset and the trees have different states. Make them with one lexicon.")
    dataset, leaves = _under_trees(dataset, like)
    x = dataset.samples.x
    labels = leaves[(dataset.samples.labels, *dataset.contexts.T)]
    trans_model = _in_context(monophones, leaves, like.owners)
    growth = GmmOptions(gaussians=options.gaussians, frames_per_gaussian=_FRAMES_PER_GAUSSIAN, iterations=12)
    mixtures = fit_mixtures(Gmm.untrained(trans_model, base.front_end, x.shape[1]), x, labels, growth, executor.local)
    frames = np.bincount(labels, minlength=len(like.owners))
    return GaussianTriphones(
        trans_model, base.front_end, base, like.owners, frames, options.context_weight, dataset.splicer, mixtures
    )


def _under_trees(dataset: Dataset, like: Triphones) -> tuple[Dataset, IntArray]:
    """The dataset with the contexts that the trees of `like` ask about, and each state's leaf in each [S, P, P]."""
    monophones = dataset.trans_model
    phones = like.trans_model.table.shape[1]
    leaves = np.empty((monophones.size, phones, phones), np.int32)
    leaves[monophones.table[:, 0, 0]] = like.trans_model.table.transpose(0, 3, 1, 2)
    return dataset.with_word_positions() if phones > len(monophones.phones) else dataset, leaves


def _tree_roots(base: Hybrid, options: ContextOptions) -> list[tuple[int, ...]]:
    """The states, or the confusable pairs of states, to build trees for."""
    usable = (base.trans_model.phone_of != SILENCE_ID) & (base.trained_on >= options.min_occupancy)
    if options.combine == "shared":
        return [(state,) for state in np.flatnonzero(usable).tolist()]
    first, second = base.machines.pairs
    accuracy = base.machines.accuracy
    confusable = np.flatnonzero(usable[first] & usable[second] & (accuracy < options.confusable))
    worst_first = confusable[np.argsort(accuracy[confusable])]
    return [(int(first[machine]), int(second[machine])) for machine in worst_first[: options.max_pairs]]


def _number_leaves(pairs: list[_ClusterPair], states: int, phones: int) -> tuple[IntArray, IntArray]:
    """Each state's leaf in each context [S, P, P], and each leaf's state [L].

    Two contexts of a state share a leaf if they are in the same clusters.
    """
    clusters = dict.fromkeys(chain.from_iterable(pairs))  # An ordered set.
    every_context = np.ones(phones * phones, bool)
    leaves = np.empty((states, phones, phones), np.int32)
    owners: list[int] = []
    for state in range(states):
        memberships = [cluster.contexts.ravel() for cluster in clusters if cluster.state == state]
        distinct, numbers = np.unique(np.column_stack([every_context, *memberships]), axis=0, return_inverse=True)
        leaves[state] = len(owners) + numbers.reshape(phones, phones)
        owners += [state] * len(distinct)
    return leaves, np.array(owners)


def _in_context(monophones: TransitionModel, leaves: IntArray, owners: IntArray) -> TransitionModel:
    """The transition model whose states are the leaves."""
    states = monophones.table[:, 0, 0]
    table = leaves[states].transpose(0, 2, 3, 1)  # To [phone, left, right, position].
    # A leaf takes its state's prior, because its scores are already divided by its share of the state.
    return replace(monophones, table=np.ascontiguousarray(table), counts=monophones.counts[owners])


def clustering_figures(model: Triphones) -> dict[str, float]:
    """Sizes, and held-out accuracy in percent. For pair trees, that of the same pairs of states before and after.

    A pair's accuracy after clustering is the mean of its machines', each weighted by its two clusters' sizes.
    """
    machines = model.machines
    accuracy = float(machines.accuracy.mean())
    figures = {"leaves": len(model.owners), "machines": len(machines), "accuracy": 100 * accuracy}
    if model.combine != "shared":
        table = model.base.machines.codes.table
        replaced, pair_of = np.unique(np.abs(table[model.state_pairs]) - 1, return_inverse=True)
        sizes = np.prod(machines.codes.totals(model.trained_on), axis=0)
        before = float(model.base.machines.accuracy[replaced].mean())
        after = np.mean(np.bincount(pair_of, sizes * machines.accuracy) / np.bincount(pair_of, sizes))
        figures |= {"pairs": len(replaced), "accuracy_before": 100 * before, "accuracy": 100 * after}
    return {name: round(value, 2) for name, value in figures.items()}
