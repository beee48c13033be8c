"""From pairwise outputs [M, T] to one answer per frame. Machine m favours class first[m] over second[m].

A pair with no machine is tied: neither class counts against the other (Bolaños and Ward, 2008, section 3).
"""

import numpy as np
import scipy

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.jit import fast_exp, jit, vectorised
from asrkit.svm.options import TyingGuards
from asrkit.svm.problems import CodeMatrix

_SMALLEST = 1e-12


def price(logits: FloatArray, first: IntArray, second: IntArray, classes: int) -> FloatArray:
    """Log posteriors [T, K], not normalised: p_i = 1 / (1 + sum_j exp(-logit_ij)) (Price et al., 1995)."""
    odds = np.ones((classes, logits.shape[1]), np.float32)
    _add_odds(logits, first, second, odds)
    return np.ascontiguousarray(-np.log(odds).T)


@vectorised
def _add_odds(logits: FloatArray, first: IntArray, second: IntArray, odds: FloatArray) -> None:
    """Add each machine's odds against each of its two classes to `odds` [K, T]."""
    for m in range(len(logits)):
        row = logits[m]
        winner = odds[first[m]]
        loser = odds[second[m]]
        for t in range(len(row)):
            value = fast_exp(row[t])
            loser[t] += value
            winner[t] += np.float32(1) / value


def wu_lin_weng(logits: FloatArray, first: IntArray, second: IntArray, present: BoolArray) -> FloatArray:
    """Log posteriors [T, K] that minimise sum (r_ji p_i - r_ij p_j)^2 (Wu, Lin and Weng, 2004, second method)."""
    posteriors = np.empty((logits.shape[1], len(present)))
    classes = np.arange(len(present))
    for part in blocks(len(posteriors), 32):
        wins = np.zeros((part.stop - part.start, len(present), len(present)))  # r [T, K, K], or 0 for a tied pair
        wins[:, first, second] = scipy.special.expit(logits[:, part].T)
        wins[:, second, first] = 1 - wins[:, first, second]
        forms = -wins * wins.mT
        forms[:, classes, classes] = np.einsum("tji,tji->ti", wins, wins)
        # Where p sums to 1, adding 11' to the quadratic form leaves its minimum in place and makes it invertible.
        forms += np.outer(present, present) + np.diag(1e-12 + ~present)
        posteriors[part] = np.linalg.solve(forms, present.astype(np.float64))
    posteriors = np.maximum(posteriors / posteriors.sum(axis=1, keepdims=True), _SMALLEST)
    return np.log(posteriors).astype(np.float32)


def normalised(log_posteriors: FloatArray) -> FloatArray:
    """Shift each row of [T, K] so that its exponentials sum to 1."""
    shifted = log_posteriors - log_posteriors.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


@jit
def votes(decisions: FloatArray, first: IntArray, second: IntArray, classes: int) -> FloatArray:
    """Each class's wins less its losses [T, K]."""
    tally = np.zeros((classes, decisions.shape[1]), np.float32)
    for m in range(len(decisions)):
        for t in range(decisions.shape[1]):
            vote = 1 if decisions[m, t] > 0 else -1
            tally[first[m], t] += vote
            tally[second[m], t] -= vote
    return tally.T


def ddag(decisions: FloatArray, table: IntArray, candidates: IntArray) -> IntArray:
    """The class [T] left when the first and last candidates duel until one remains (Platt et al., 2000)."""
    frames = np.arange(decisions.shape[1])
    low = np.zeros_like(frames)
    for distance in range(len(candidates) - 1, 0, -1):
        entries = table[candidates[low], candidates[low + distance]]
        low += (entries != 0) & (entries * decisions[np.abs(entries) - 1, frames] <= 0)
    return candidates[low]


def tied_pairs(
    codes: CodeMatrix, accuracy: FloatArray, counts: IntArray, threshold: float, guards: TyingGuards
) -> BoolArray:
    """Which machines [M] to drop, least accurate first.

    A class scores higher for every rival that it loses. Unguarded, a rare class fails cross-validation against
    everything, loses all its rivals and wins every frame. So rare classes are never tied, and losses are bounded.
    """
    first, second = codes.pairs
    spare = np.minimum(guards.max_rivals, codes.uses - 1)
    spare[counts < guards.min_frames] = 0
    too_alike = int((accuracy < threshold).sum())
    tied = np.zeros(len(codes), bool)
    for m in np.argsort(accuracy, kind="stable")[:too_alike]:
        if spare[first[m]] > 0 and spare[second[m]] > 0:
            tied[m] = True
            spare[[first[m], second[m]]] -= 1
    return tied
