"""The passive-aggressive update (Crammer et al., 2006) that every model here learns by."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from asrkit.large_margin.options import LearningOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import track

Example = TypeVar("Example")
_CANDIDATES = 8


def step_size(cost: float, margin: float, squared_norm: float, aggressiveness: float) -> float:
    """The least multiple of a direction that lifts the margin along it to `cost`, but at most `aggressiveness`."""
    if squared_norm <= 0:
        return 0.0
    loss = max(cost - margin, 0.0)
    return min(aggressiveness, loss / squared_norm)


def learn(
    examples: Sequence[Example],
    start: FloatArray,
    rival: Callable[[Example, FloatArray], tuple[FloatArray, float]],
    risk: Callable[[Sequence[Example], FloatArray], float],
    options: LearningOptions,
    signs: FloatArray | float = 0.0,
) -> FloatArray:
    """Weights that put each example's truth ahead of its rival by the rival's cost.

    rival(example, weights) gives phi(truth) - phi(rival) and that cost. Of the start, the iterates and their
    running means, the one with the least `risk` on held-out examples is returned. A weight never takes the
    opposite of its sign in `signs`.
    """
    if len(examples) < 2:
        raise InputError(f"there are {len(examples)} usable training examples, and two are the least. Give more data.")
    rng = np.random.default_rng(options.seed)
    held = min(len(examples) - 1, max(1, round(options.validation_share * len(examples))))
    validation, training = np.split(rng.permutation(len(examples)), [held])
    order = np.concatenate([rng.permutation(training) for _ in range(options.epochs)])
    checkpoints = set(np.linspace(0, len(order), _CANDIDATES + 1).round().astype(int).tolist())
    weights = start.copy()
    total = np.zeros_like(start)
    candidates = [start] if start.any() else []
    for count, index in enumerate(track(order.tolist(), "Learning", len(order)), 1):
        difference, cost = rival(examples[index], weights)
        step = step_size(cost, float(weights @ difference), float(difference @ difference), options.aggressiveness)
        weights = weights + step * difference
        weights[weights * signs < 0] = 0
        total += weights
        if count in checkpoints:
            candidates += [weights, total / count]
    held_out = [examples[index] for index in validation]
    return min(reversed(candidates), key=lambda candidate: risk(held_out, candidate))
