"""The forward-backward algorithm over a loop of phones.

Boosted MMI (Povey et al., 2008) needs the sum over all paths, which the Viterbi search cannot give.
"""

import numpy as np

from asrkit.hmm.transition_model import POSITIONS
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.jit import vectorised

_LEAK = 1e-30  # Keeps every position reachable, and its probability above the slow denormal numbers.


def forward_backward(likelihoods: FloatArray, stay: FloatArray, bigram: FloatArray) -> FloatArray:
    """The posterior of each position of each phone [T, P, 3], from likelihoods of that shape.

    `stay` [P, 3] has the self-loop probabilities, and `bigram` [P, P] those of the column's phone after the row's.
    Paths may start and end anywhere.
    """
    forward = _predicted(likelihoods, stay, bigram, np.ones(stay.shape))
    # Divided by the probabilities of leaving, the backward probabilities are the forward ones of the reversed loop.
    reversed_stay = stay[:, ::-1].copy()
    backward = _predicted(likelihoods[::-1, :, ::-1].copy(), reversed_stay, bigram.T.copy(), 1 / (1 - reversed_stay))
    posteriors = forward * likelihoods * backward[::-1, :, ::-1] * (1 - stay)
    return posteriors / posteriors.sum(axis=(1, 2), keepdims=True)


@vectorised
def _predicted(likelihoods: FloatArray, stay: FloatArray, bigram: FloatArray, start: FloatArray) -> FloatArray:
    """The probability [T, P, 3] of each position given the frames before it, up to a factor for each frame."""
    predicted = np.empty(likelihoods.shape)
    predicted[0] = start
    entering = np.empty(len(stay))
    for t in range(len(predicted) - 1):
        alpha = predicted[t] * likelihoods[t]
        alpha *= 1 / alpha.sum()
        entering[:] = 0.0
        for p in range(len(stay)):
            leaving = alpha[p, -1] * (1 - stay[p, -1])
            for q in range(len(stay)):
                entering[q] += leaving * bigram[p, q]
        for p in range(len(stay)):
            arriving = entering[p]
            for k in range(POSITIONS):
                predicted[t + 1, p, k] = alpha[p, k] * stay[p, k] + arriving + _LEAK
                arriving = alpha[p, k] * (1 - stay[p, k])
    return predicted
