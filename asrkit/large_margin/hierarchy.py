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
    else:
        leaves_only = np.eye(len(paths), len(parents), dtype=bool)
        weights = _learn(kernel, x, phones, paths if options.structure == "tree" else leaves_only, batch)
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
    The rival is the best-scoring label online, and in a batch the one that most violates its margin.
    """
    weights = np.zeros((len(x), paths.shape[1]), np.float32)
    distances = distances_of(paths)
    margins = np.sqrt(distances)
    vertices = paths.astype(np.float32)
    for part in track(blocks(len(x), _FRAMES_PER_BLOCK), "Learning", math.ceil(len(x) / _FRAMES_PER_BLOCK)):
        support = np.flatnonzero(weights[: part.start].any(axis=1))
        earlier = vertex_outputs(kernel, x[part], x[support], weights[support])
        gram = kernel(x[part], x[part])
        own = weights[part]
        for i, truth in enumerate(labels[part]):
            scores = vertices @ (earlier[i] + gram[i, :i] @ own[:i])
            rival = np.argmax(scores + margins[truth] * batch)
            squared_norm = distances[truth, rival] * gram[i, i]
            step = step_size(margins[truth, rival], scores[truth] - scores[rival], squared_norm, np.inf)
            own[i] = step * (vertices[truth] - vertices[rival])
    if batch:
        # An update is part of every later iterate, which is what averaging them weighs it by.
        weights *= np.linspace(1, 0, len(x), endpoint=False, dtype=np.float32)[:, None]
    return weights
