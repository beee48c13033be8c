"""The hierarchical phone classifier (Keshet, 2007, chapter 2). `asrkit.large_margin.hierarchy` trains it.

Phones are the leaves of a tree whose every vertex has a weight vector. A phone's prototype is the sum of the vectors on
its path from the root, and its score is the prototype's product with the frame, in the kernel's space.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrkit.acoustic.base import Model
from asrkit.features.splicing import Splicer
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.svm.kernels import Kernel

_VECTORS_PER_PANEL = 2048


@dataclass(frozen=True)
class Hierarchy(Model):
    """`weights` [N, V] expands each vertex's vector over the support `vectors` [N, D]. Each phone has one state.

    `parents` [V] is the tree: the phones come first, and the root's parent is -1. A `greedy` model walks down from
    the root, taking the best child at each vertex.
    """

    splicer: Splicer
    kernel: Kernel
    parents: IntArray
    vectors: FloatArray
    weights: FloatArray
    greedy: bool

    description = "a hierarchical classifier"
    natural_scale = 2.0

    @cached_property
    def paths(self) -> BoolArray:
        return paths_of(self.parents, len(self.trans_model.phones))

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        x = self.splicer(features, part)
        outputs = vertex_outputs(self.kernel, x, self.vectors, self.weights)
        if self.greedy:
            # Each vertex is charged its gap to its best sibling, so only the greedy path scores 0.
            for parent in np.unique(self.parents):
                siblings = self.parents == parent
                outputs[:, siblings] -= outputs[:, siblings].max(axis=1, keepdims=True)
        return outputs @ self.paths.T.astype(np.float32)

    def phone_distances(self) -> IntArray:
        return distances_of(self.paths)


def paths_of(parents: IntArray, leaves: int) -> BoolArray:
    """[leaves, V]: the vertices between each phone and the root, which is left out."""
    paths = np.zeros((leaves, len(parents)), bool)
    for leaf in range(leaves):
        vertex = leaf
        while parents[vertex] >= 0:
            paths[leaf, vertex] = True
            vertex = parents[vertex]
    return paths


def distances_of(paths: BoolArray) -> IntArray:
    """[leaves, leaves]: the number of edges between two phones."""
    return (paths[:, None] ^ paths).sum(axis=2)


def vertex_outputs(kernel: Kernel, x: FloatArray, vectors: FloatArray, weights: FloatArray) -> FloatArray:
    """k(x, vectors) @ weights [T, V], a panel of vectors at a time to bound the memory."""
    outputs = np.zeros((len(x), weights.shape[1]), np.float32)
    for panel in blocks(len(vectors), _VECTORS_PER_PANEL):
        outputs += kernel(x, vectors[panel]) @ weights[panel]
    return outputs
