"""Dynamic selection of pairwise classifiers (Bolaños and Ward, 2008, section 4).

The likeliest class so far meets its rivals until one beats it and takes over. When a class has met them all, those
whose partial posterior is lambda times below the best are dropped, and their remaining machines are never evaluated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import fast_exp, inlined, unowned, vectorised
from asrkit.svm.coupling import machine_table
from asrkit.svm.machines import Machines


class _Tournament(NamedTuple):
    """Machine m's logit is slope[m] * (its row of sparse or dense weights . hidden values) + shift[m]."""

    row_offsets: IntArray
    columns: IntArray
    weights: FloatArray
    slope: FloatArray
    shift: FloatArray
    table: IntArray


class PairwiseSelector:
    """A `Selector` among the classes that `present` [K] marks. `threshold` is lambda.

    `log_prior` [K] is added to each log posterior. `vectors` gives the machines' vectors for a part of an utterance.
    """

    def __init__(
        self, machines: Machines, present: BoolArray, log_prior: FloatArray, threshold: float, vectors: Callable
    ) -> None:
        shift = machines.slope * machines.bias + machines.intercept
        table = machine_table(*machines.pairs, len(present))
        self._tournament = _Tournament(*machines.expansion.hidden_weights, machines.slope, shift, table)
        self._expansion = machines.expansion
        self._vectors = vectors
        self._present = present
        self._log_prior = log_prior
        self._threshold = min(threshold, 1e200)
        self._winner = 0
        self.evaluated = 0.0

    def inputs(self, features: FloatArray, part: slice) -> FloatArray:
        return self._expansion.hidden(self._expansion.inputs(self._vectors(features, part)))

    def scores(self, row: FloatArray, wanted: BoolArray) -> FloatArray:
        """The classes that are not `wanted` serve only as rivals.

        A dropped class keeps its partial posterior, which is an upper bound and lies below the paper's floor.
        """
        odds, self._winner, used = _select(self._tournament, row, wanted, self._present, self._winner, self._threshold)
        self.evaluated += used
        return (self._log_prior - np.log(odds)).astype(np.float32)


@vectorised
def _select(
    tournament: _Tournament, hidden: FloatArray, wanted: BoolArray, present: BoolArray, winner: int, threshold: float
) -> tuple[FloatArray, int, float]:
    """One frame, starting from the last one's `winner`. Returns the odds, the winner, and the share of machines used.

    A class's posterior is 1 / odds, where the odds [K] are 1 plus those against it in each machine evaluated so far.
    """
    row_offsets, columns, weights, slope, shift, table = tournament
    weights = unowned(weights)
    columns = unowned(columns)
    hidden = unowned(hidden)
    is_open = present.copy()
    odds = np.ones(len(present))
    evaluated = np.zeros(len(slope), np.bool_)
    lowest_odds = 1e100
    champion = winner
    while champion >= 0:
        for rival in range(len(present)):
            machine = abs(table[champion, rival]) - 1
            both_open = is_open[champion] and is_open[rival]
            if machine < 0 or not both_open or evaluated[machine] or not (wanted[champion] or wanted[rival]):
                continue
            evaluated[machine] = True
            own = slice(row_offsets[machine], row_offsets[machine + 1])
            logit = slope[machine] * _output(weights[own], columns[own], hidden) + shift[machine]
            against = fast_exp(-logit if table[champion, rival] > 0 else logit)
            odds[champion] += against
            odds[rival] += 1 / against
            if against > 1:
                champion = rival
                break
        else:  # The champion has met all its rivals.
            if is_open[champion] and wanted[champion] and odds[champion] < lowest_odds:
                lowest_odds = odds[champion]
                winner = champion
            is_open[champion] = False
            champion = _next_champion(odds, is_open, threshold * lowest_odds)
    return odds, winner, np.count_nonzero(evaluated) / len(evaluated)


@vectorised
def _next_champion(odds: FloatArray, is_open: BoolArray, most_odds: float) -> int:
    """Drop the open classes with more than `most_odds` against them. Returns the likeliest that is left, or -1."""
    champion = -1
    for k in range(len(odds)):
        if odds[k] > most_odds:
            is_open[k] = False
        elif is_open[k] and (champion < 0 or odds[k] < odds[champion]):
            champion = k
    return champion


@inlined
def _output(weights: FloatArray, columns: IntArray, hidden: FloatArray) -> np.float32:
    """A machine's weighted sum of the hidden values. Without `columns`, its weights are dense."""
    total = np.float32(0)
    if len(columns):
        for k in range(len(weights)):
            total += weights[k] * hidden[np.uint32(columns[k])]
    else:
        for k in range(len(weights)):
            total += weights[k] * hidden[k]
    return total
