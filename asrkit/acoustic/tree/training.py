"""Training context-dependent SVMs: build the trees, number their leaves, and train machines between the clusters."""

from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.options import ContextOptions
from asrkit.acoustic.tree.clustering import Cluster, TreeBuilder, with_word_positions
from asrkit.acoustic.tree.model import Triphones
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import BoolArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm import coupling
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.local_bases import train_on_local_bases
from asrkit.svm.machines import Machines
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.training import train_machines


class _StateCluster(NamedTuple):
    state: int
    cluster: Cluster


# The positive and the negative side of a machine.
_ClusterPair = tuple[_StateCluster, _StateCluster]


def train_triphones(
    base: Hybrid,
    dataset: Dataset,
    questions: BoolArray,
    options: ContextOptions,
    svm: SvmOptions,
    executor: Executor,
    scratch: Path | None = None,
) -> Triphones:
    """The new machines use the base model's kernel, and its basis if it has one."""
    base.require_pairwise("context modelling")
    _require_own_dataset(base, dataset)
    if options.word_positions and dataset.word_edges is not None and not dataset.word_edges.any():
        log.info("no word of the alignment runs into another, so the trees do not ask about word positions")
    elif options.word_positions:
        dataset = dataset.with_word_positions()
        questions = with_word_positions(questions)
    basis = base.machines.basis
    kernel = base.machines.kernel
    gamma = () if basis else (kernel.gamma,)
    svm = replace(svm, kernel=kernel.kind, gamma=gamma, degree=kernel.degree, coef0=kernel.coef0)

    def build_trees(_: None, states: tuple[int, ...]) -> list[_ClusterPair]:
        rng = np.random.default_rng([svm.seed, *states])
        return _cluster_pairs(TreeBuilder(dataset, questions, kernel, svm.c[0], options, rng), states)

    pairs: list[_ClusterPair] = []
    for found in executor.local.map(build_trees, None, _tree_roots(base, options), "Growing trees"):
        pairs += found
    if not pairs:
        raise InputError("no state's contexts can be split. Lower --min-occupancy or the gain thresholds, or add data.")

    leaves, owners = _number_leaves(pairs, base.trans_model, questions.shape[1])
    samples = _by_leaf(dataset, leaves, len(owners))
    codes = _codes(pairs, leaves, len(owners))
    machines = _train(samples, codes, owners, base, options, svm, executor, scratch)
    trans_model = _in_context(base.trans_model, leaves, owners)
    return Triphones(
        trans_model, base.front_end, base, machines, owners, samples.counts, options.combine, options.context_weight
    )


def retrain_triphones(
    like: Triphones,
    base: Hybrid,
    dataset: Dataset,
    options: ContextOptions,
    svm: SvmOptions,
    executor: Executor,
    scratch: Path | None = None,
) -> Triphones:
    """The trees and the calibration of `like`, with machines fitted to the dataset of another `base`."""
    _require_own_dataset(base, dataset)
    like.base.require_fit_with(dataset)
    phones = like.trans_model.table.shape[1]
    if phones > len(base.trans_model.phones):
        dataset = dataset.with_word_positions()
    leaves = np.empty((base.trans_model.size, phones, phones), np.int32)
    leaves[base.trans_model.table[:, 0, 0]] = like.trans_model.table.transpose(0, 3, 1, 2)
    samples = _by_leaf(dataset, leaves, len(like.owners))
    codes = like.machines.codes
    if not np.all(codes.totals(samples.counts)):
        raise InputError("the dataset has no frames for some clusters of --like. Leave that out, to grow new trees.")
    machines = _train(samples, codes, like.owners, base, options, svm, executor, scratch, like.machines)
    trans_model = _in_context(base.trans_model, leaves, like.owners)
    return replace(like, trans_model=trans_model, base=base, machines=machines, trained_on=samples.counts)


def _train(
    samples: Samples,
    codes: CodeMatrix,
    owners: IntArray,
    base: Hybrid,
    options: ContextOptions,
    svm: SvmOptions,
    executor: Executor,
    scratch: Path | None,
    like: Machines | None = None,
) -> Machines:
    """The machines between clusters. On a large basis, those of one state, or pair of states, use a part of it."""
    basis = base.machines.basis
    if not basis or len(basis.centroids) <= options.near_centroids:
        return train_machines(samples, codes, svm, executor, basis, scratch, like)
    first, second = codes.pairs
    groups = owners[first] * base.trans_model.size + owners[second]
    return train_on_local_bases(samples, codes, groups, svm, executor, basis, options.near_centroids, like)


def _require_own_dataset(base: Hybrid, dataset: Dataset) -> None:
    if not np.array_equal(base.trained_on, dataset.samples.counts):
        raise InputError("the model was not trained on this dataset. Give the dataset that `train-svm` was given.")


def _by_leaf(dataset: Dataset, leaves: IntArray, leaf_count: int) -> Samples:
    left, right = dataset.contexts.T
    labels = leaves[dataset.samples.labels, left, right]
    return Samples.of(dataset.samples.x, labels, leaf_count, dataset.samples.folds)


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


def _cluster_pairs(builder: TreeBuilder, states: tuple[int, ...]) -> list[_ClusterPair]:
    """The machines to train: between the clusters of one state, or from each of one state's to each of another's."""
    if len(states) == 1:
        clusters = [_StateCluster(states[0], cluster) for cluster in builder.shared_tree(states[0])]
        return list(combinations(clusters, 2))
    first, second = states
    first_tree, second_tree = builder.pair_trees(first, second)
    if len(first_tree) == len(second_tree) == 1:  # The base model has this machine already.
        return []
    positives = [_StateCluster(first, cluster) for cluster in first_tree]
    negatives = [_StateCluster(second, cluster) for cluster in second_tree]
    return list(product(positives, negatives))


def _number_leaves(pairs: list[_ClusterPair], trans_model: TransitionModel, phones: int) -> tuple[IntArray, IntArray]:
    """Each state's leaf in each context [S, P, P], and each leaf's state [L]. P is `phones`.

    Two contexts of a state share a leaf if they are in the same clusters.
    """
    clusters_by_state: list[dict[Cluster, None]] = [{} for _ in range(trans_model.size)]  # Ordered sets.
    for pair in pairs:
        for state, cluster in pair:
            clusters_by_state[state][cluster] = None
    every_context = np.ones(phones * phones, bool)
    leaves = np.empty((trans_model.size, phones, phones), np.int32)
    owners: list[int] = []
    for state, clusters in enumerate(clusters_by_state):
        memberships = [cluster.contexts.ravel() for cluster in clusters]
        distinct, numbers = np.unique(np.column_stack([every_context, *memberships]), axis=0, return_inverse=True)
        leaves[state] = len(owners) + numbers.reshape(phones, phones)
        owners += [state] * len(distinct)
    return leaves, np.array(owners)


def _codes(pairs: list[_ClusterPair], leaves: IntArray, leaf_count: int) -> CodeMatrix:
    """[M, L]: +1 for the leaves in each machine's positive cluster, and -1 for those in its negative one."""

    def leaves_of(side: _StateCluster) -> IntArray:
        return leaves[side.state][side.cluster.contexts]

    return CodeMatrix.of_groups(
        [(leaves_of(positive), leaves_of(negative)) for positive, negative in pairs], leaf_count
    )


def _in_context(monophones: TransitionModel, leaves: IntArray, owners: IntArray) -> TransitionModel:
    """The transition model whose states are the leaves."""
    states = monophones.table[:, 0, 0]
    table = leaves[states].transpose(0, 2, 3, 1)  # To [phone, left, right, position].
    # A leaf takes its state's prior, because its scores are already divided by its share of the state.
    return replace(monophones, table=np.ascontiguousarray(table), counts=monophones.counts[owners])


def clustering_figures(model: Triphones) -> dict[str, float]:
    """Sizes, and held-out accuracy in percent. For pair trees, that of the same pairs of states before and after."""
    figures = {
        "leaves": len(model.owners),
        "machines": len(model.machines),
        "accuracy": 100 * float(model.machines.accuracy.mean()),
    }
    if model.combine != "shared":
        figures |= _pair_figures(model)
    return {name: round(value, 2) for name, value in figures.items()}


def _pair_figures(model: Triphones) -> dict[str, float]:
    """A pair's accuracy after clustering is the mean of its machines', each weighted by its two clusters' sizes."""
    machines = model.machines
    first, second = model.base.machines.pairs
    table = coupling.machine_table(first, second, model.base.trans_model.size)
    base_machines = np.abs(table[model.state_pairs]) - 1
    replaced, pair_of = np.unique(base_machines, return_inverse=True)
    sizes = np.prod(machines.codes.totals(model.trained_on), axis=0)
    before = model.base.machines.accuracy[replaced]
    after = np.bincount(pair_of, sizes * machines.accuracy) / np.bincount(pair_of, sizes)
    return {"pairs": len(replaced), "accuracy_before": 100 * float(before.mean()), "accuracy": 100 * after.mean()}
