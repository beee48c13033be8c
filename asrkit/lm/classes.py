"""A class bigram, which gives a pair of words that a small text lacks the probability of pairs like it.

    p(w | v) = sum over classes c and d of  p(c | v) p(d | c) p(w | d)

The classes are those of Brown et al. (1992), but a word may be in several, as in Saul and Pereira (1997).
"""

from typing import NamedTuple

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray

_MOST_WORDS = 3000  # Only the commonest have classes, which bounds the table of all their pairs.
_STARTS = 8  # EM ends in a different optimum from each, and their mean is much better than any one.
_ITERATIONS = 100
_UNIGRAM_SHARE = 0.3
_RARE = 2
_PRIOR_COUNT = 0.5
_UNSEEN_PER_SEEN_PAIR = 4
_TINY = 1e-9


class ClassBigram(NamedTuple):
    """p(w | v) for the `seen` pairs [N], and for the `unseen` [M] of `new_pairs` [M, 2].

    For any other pair it is the unigram of w, times `backoffs` [V] of v.
    """

    seen: FloatArray
    new_pairs: IntArray
    unseen: FloatArray
    backoffs: FloatArray


def class_bigram(pairs: IntArray, unigram: FloatArray, classes: int) -> ClassBigram:
    """From a text's distinct `pairs` [N, 2] and `unigram` [V]. The new pairs are those that differ most from that."""
    uses = np.bincount(pairs.ravel(), minlength=len(unigram))
    common = np.sort(np.argsort(-uses, kind="stable")[:_MOST_WORDS])
    has_classes = np.isin(pairs, common).all(axis=1)
    first, second = np.searchsorted(common, pairs[has_classes]).T
    own = unigram[common].astype(np.float32)
    rng = np.random.default_rng(0)
    fits = [_fit(first, second, own, classes, rng) for _ in range(_STARTS)]
    next_classes, emissions = map(np.hstack, zip(*fits))
    table = (1 - _UNIGRAM_SHARE) * own.sum() / _STARTS * next_classes @ emissions.T + _UNIGRAM_SHARE * own
    seen = unigram[pairs[:, 1]]
    seen[has_classes] = table[first, second]

    gains = own[:, None] * (np.sqrt(table) - np.sqrt(own)) ** 2
    gains[first, second] = 0
    gains[np.setdiff1d(second, first)] = 0  # Nothing follows the end of a sentence.
    wanted = min(_UNSEEN_PER_SEEN_PAIR * len(first), gains.size - 1)
    is_new = gains > np.partition(gains, -wanted - 1, axis=None)[-wanted - 1]
    new_pairs = common[np.argwhere(is_new)]

    histories, words = np.vstack([pairs, new_pairs]).T
    left = 1 - np.bincount(histories, np.append(seen, table[is_new]), len(unigram))
    left_by_unigram = 1 - np.bincount(histories, unigram[words], len(unigram))
    return ClassBigram(seen, new_pairs, table[is_new], left.clip(_TINY) / left_by_unigram.clip(_TINY))


def _fit(
    first: IntArray, second: IntArray, unigram: FloatArray, classes: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """p(d | v) and p(w | d), both [V, classes], by EM. A word's classes lean to those of the rare words."""
    size = len(unigram)
    uses = np.bincount(np.append(first, second), minlength=size)
    is_rare = uses <= max(_RARE, uses.min())
    memberships = rng.dirichlet(np.full(classes, 0.3), size).astype(np.float32)
    transitions = rng.dirichlet(np.ones(classes), classes).astype(np.float32)
    for _ in range(_ITERATIONS):
        next_classes = memberships @ transitions
        emissions = _rows_to_one(memberships.T * unigram).T
        likelihoods = np.einsum("nd,nd->n", next_classes[first], emissions[second])
        shares = scipy.sparse.csr_array((1 / likelihoods, (first, second)), (size, size))
        ahead = shares @ emissions
        counts = memberships * (ahead @ transitions.T) + emissions * (shares.T @ next_classes)
        transitions = _rows_to_one(transitions * (memberships.T @ ahead) + 1e-3)
        memberships = _rows_to_one(counts + _PRIOR_COUNT * _rows_to_one(counts[is_rare].sum(axis=0) + 1e-3))
    return next_classes, emissions


def _rows_to_one(counts: FloatArray) -> FloatArray:
    return counts / counts.sum(axis=-1, keepdims=True)
