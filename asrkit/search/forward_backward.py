"""The forward-backward algorithm over a loop of phones.

Boosted MMI (Povey et al., 2008) needs the sum over all paths, which the Viterbi search cannot give.
"""

import numpy as np

from asrkit.hmm.inventory import POSITIONS
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.jit import vectorised

_LEAK = 1e-30  # Keeps every position reachable, and its probability above the slow denormal numbers.


def forward_backward(likelihoods: FloatArray, stay: FloatArray, bigram: FloatArray) -> FloatArray:
    """The posterior of each position of each phone [T, P, 3], from likelihoods of that shape.

    `stay` [P, 3] has the self-loop probabilities, and `bigram` [P, P] those of the column's phone after the row's.
    Paths may start and end anywhere.
    """
    forward, backward = np.ones((2, *likelihoods.shape))
    _forward(likelihoods, stay, bigram, forward, np.empty(len(stay)))
    _backward(likelihoods, stay, bigram, backward, np.empty(len(stay)))
    forward *= backward
    return forward / forward.sum(axis=(1, 2), keepdims=True)


@vectorised
def _forward(
    likelihoods: FloatArray, stay: FloatArray, bigram: FloatArray, alpha: FloatArray, entering: FloatArray
) -> None:
    """Turn `alpha` [T, P, 3] from ones into the forward probabilities. `entering` [P] is working space."""
    for t in range(len(alpha)):
        if t:
            entering[:] = 0.0
            for p in range(len(stay)):
                leaving = alpha[t - 1, p, -1] * (1 - stay[p, -1])
                for q in range(len(stay)):
                    entering[q] += leaving * bigram[p, q]
            for p in range(len(stay)):
                for k in range(POSITIONS):
                    arriving = alpha[t - 1, p, k - 1] * (1 - stay[p, k - 1]) if k else entering[p]
                    alpha[t, p, k] = alpha[t - 1, p, k] * stay[p, k] + arriving
        for p in range(len(stay)):
            for k in range(POSITIONS):
                alpha[t, p, k] *= likelihoods[t, p, k]
        _rescale(alpha[t])


@vectorised
def _backward(
    likelihoods: FloatArray, stay: FloatArray, bigram: FloatArray, beta: FloatArray, entered: FloatArray
) -> None:
    """Turn `beta` [T, P, 3] from ones into the backward probabilities. `entered` [P] is working space."""
    for t in range(len(beta) - 1, 0, -1):
        for q in range(len(stay)):
            entered[q] = beta[t, q, 0] * likelihoods[t, q, 0]
        for p in range(len(stay)):
            onward = 0.0
            for q in range(len(stay)):
                onward += bigram[p, q] * entered[q]
            for k in range(POSITIONS - 1, -1, -1):
                here = beta[t, p, k] * likelihoods[t, p, k]
                beta[t - 1, p, k] = stay[p, k] * here + (1 - stay[p, k]) * onward
                onward = here
        _rescale(beta[t - 1])


@vectorised
def _rescale(values: FloatArray) -> None:
    factor = 1 / values.sum()
    for p in range(len(values)):
        for k in range(POSITIONS):
            values[p, k] = values[p, k] * factor + _LEAK
