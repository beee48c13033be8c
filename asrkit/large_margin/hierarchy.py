"""Training the hierarchical phone classifier (Keshet, 2007, chapter 2).

A frame's own phone must beat each other phone by the square root of their distance in the tree. So the errors that
remain tend to be between near relations.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.hierarchy import Hierarchy, distances_of, paths_of, vertex_outputs
from asrkit.hmm.transition_model import TransitionModel
from asrkit.io.yaml import read_yaml
from asrkit.large_margin.options import HierarchyOptions
from asrkit.large_margin.passive_aggressive import step_size
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import jit
from asrkit.runtime.progress import track
from asrkit.svm.kernels import Kernel, candidate_kernels
from asrkit.svm.options import KernelOptions

_FRAMES_PER_BLOCK = 512


def read_tree(path: Path, phones: tuple[str, ...]) -> IntArray:
    """Each vertex's parent [V]. The phones come first, and the root, whose parent is -1, comes next.

    Phones that the file leaves out hang from the root. Groups with none of these phones are dropped.
    """
    ids = {phone.casefold(): index for index, phone in enumerate(phones)}
    root = len(phones)
    parents = [root] * len(phones) + [-1]

    def add_vertex(children: list[int]) -> int:
        vertex = len(parents)
        parents.append(root)
        for child in children:
            parents[child] = vertex
        return vertex

    def children_of(node: Any) -> list[int]:
        if isinstance(node, dict):
            groups = [children_of(group) for group in node.values()]
            return [add_vertex(children) for children in groups if children]
        names = node.split() if isinstance(node, str) else node
        if not all(isinstance(name, str) for name in names):
            raise InputError(f'{path}: a group holds neither groups nor phones. Write "name: p t k".')
        return [ids[name.casefold()] for name in names if name.casefold() in ids]

    children_of(read_yaml(path))
    return np.array(parents)


def train_hierarchy(
    dataset: Dataset, parents: IntArray, options: HierarchyOptions, kernels: KernelOptions
) -> Hierarchy:
    """One pass over the dataset's frames, in a random order."""
    trans_model = dataset.trans_model
    kernel = candidate_kernels(dataset.samples.x, kernels)[0]
    order = np.random.default_rng(kernels.seed).permutation(len(dataset.samples.x))
    x = dataset.samples.x[order]
    phones = trans_model.phone_of[dataset.samples.labels][order]
    paths = paths_of(parents, len(trans_model.phones))
    batch = options.training == "batch"
    greedy = options.structure == "greedy"
    if greedy:
        weights = _learn_each_vertex(kernel, x, paths[phones], parents, batch)
    elif options.structure == "tree":
        weights = _learn(kernel, x, phones, paths, batch)
    else:
        leaves_only = np.eye(len(paths), len(parents), dtype=bool)
        weights = _learn(kernel, x, phones, leaves_only, batch)
    kept = weights.any(axis=1)
    table = TransitionModel.monophones(trans_model.phones, 1).table
    by_phone = replace(trans_model, table=table, counts=np.bincount(trans_model.phone_of, trans_model.counts))
    return Hierarchy(by_phone, dataset.front_end, dataset.splicer, kernel, parents, x[kept], weights[kept], greedy)


def _learn_each_vertex(
    kernel: Kernel, x: FloatArray, true_paths: BoolArray, parents: IntArray, batch: bool
) -> FloatArray:
    """Weights [N, V] of a flat classifier between each vertex's children, from the frames whose paths pass there."""
    weights = np.zeros((len(x), len(parents)), np.float32)
    for parent in np.unique(parents[parents >= 0]):
        children = np.flatnonzero(parents == parent)
        rows, labels = np.nonzero(true_paths[:, children])
        flat_paths = np.eye(len(children), dtype=bool)
        weights[np.ix_(rows, children)] = _learn(kernel, x[rows], labels, flat_paths, batch)
    return weights


def _learn(kernel: Kernel, x: FloatArray, labels: IntArray, paths: BoolArray, batch: bool) -> FloatArray:
    """Weights [N, V] from one pass over x [N, D], where `paths` [labels, V] has each label's vertices.

    It goes a block at a time: earlier blocks enter by a matrix product, and only the block's own frames in sequence.
    """
    weights = np.zeros((len(x), paths.shape[1]), np.float32)
    distances = distances_of(paths)
    path_matrix = paths.astype(np.float32)
    for part in track(blocks(len(x), _FRAMES_PER_BLOCK), "Learning", math.ceil(len(x) / _FRAMES_PER_BLOCK)):
        support = np.flatnonzero(weights[: part.start].any(axis=1))
        scores = vertex_outputs(kernel, x[part], x[support], weights[support]) @ path_matrix.T
        gram = kernel(x[part], x[part])
        _learn_block(gram, scores, labels[part], path_matrix, distances, batch, weights[part])
    if batch:
        # An update is part of every later iterate, which is what averaging them weighs it by.
        weights *= np.linspace(1, 0, len(x), endpoint=False, dtype=np.float32)[:, None]
    return weights


@jit
def _learn_block(
    gram: FloatArray,
    scores: FloatArray,
    labels: IntArray,
    paths: FloatArray,
    distances: IntArray,
    batch: bool,
    weights: FloatArray,
) -> None:
    """Fill in each frame's `weights` [N, V], and add its update to the `scores` [N, labels] of the frames after it.

    The rival is the best-scoring label online, and in a batch the one that most violates its margin.
    """
    for i, truth in enumerate(labels):
        margins = np.sqrt(distances[truth])
        rival = np.argmax(scores[i] + margins * batch)
        if rival == truth:
            continue
        gap = float(scores[i, truth] - scores[i, rival])
        squared_norm = float(distances[truth, rival] * gram[i, i])
        step = step_size(margins[rival], gap, squared_norm, np.inf)
        weights[i] = step * (paths[truth] - paths[rival])
        change = (paths * weights[i]).sum(axis=1)
        for later in range(i + 1, len(labels)):
            for label in range(len(change)):
                scores[later, label] += gram[i, later] * change[label]
