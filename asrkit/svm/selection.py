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

_OPEN = 0
_FINAL = 1
_DROPPED = 2

# The places in `Tournament.tally`.
_EVALUATIONS = 0
_LAST_WINNER = 1


class Tournament(NamedTuple):
    """The machines one by one, and working space.

    Machine m's logit is slope[m] * (its row of sparse or dense weights . hidden values) + shift[m]. A class's
    posterior is 1 / odds, where `odds` [K] is 1 plus the odds against it in each machine evaluated so far.
    """

    row_offsets: IntArray
    columns: IntArray
    weights: FloatArray
    slope: FloatArray
    shift: FloatArray
    table: IntArray
    present: BoolArray
    log_prior: FloatArray
    threshold: float
    odds: FloatArray
    status: IntArray
    evaluated: BoolArray
    tally: IntArray


def make_tournament(machines: Machines, present: BoolArray, log_prior: FloatArray, threshold: float) -> Tournament:
    """`log_prior` [K] is added to each log posterior, and `threshold` is lambda."""
    classes = len(present)
    row_offsets, columns, weights = machines.expansion.hidden_weights
    return Tournament(
        row_offsets=row_offsets,
        columns=columns,
        weights=weights,
        slope=machines.slope,
        shift=machines.slope * machines.bias + machines.intercept,
        table=machine_table(*machines.pairs, classes),
        present=present,
        log_prior=log_prior.astype(np.float32),
        threshold=min(threshold, 1e200),
        odds=np.ones(classes),
        status=np.zeros(classes, np.int8),
        evaluated=np.zeros(len(machines), bool),
        tally=np.zeros(2, np.int64),
    )


class PairwiseSelector(NamedTuple):
    """A tournament as the decoder uses it. `inputs` gives the hidden values of a part of an utterance."""

    tournament: Tournament
    inputs: Callable[[FloatArray, slice], FloatArray]

    def scores(self, row: FloatArray, wanted: BoolArray) -> FloatArray:
        return select(self.tournament, row, wanted)

    @property
    def evaluated(self) -> float:
        """The evaluations so far, divided by the number of machines."""
        return int(self.tournament.tally[_EVALUATIONS]) / len(self.tournament.evaluated)


@vectorised
def select(tournament: Tournament, hidden: FloatArray, wanted: BoolArray) -> FloatArray:
    """The scores [K] of the `wanted` classes for one frame. The other classes serve only as rivals.

    A dropped class keeps its partial posterior, which is an upper bound and lies below the paper's floor.
    """
    odds = tournament.odds
    status = tournament.status
    tournament.evaluated[:] = False
    for k in range(len(odds)):
        odds[k] = 1.0
        status[k] = _OPEN if tournament.present[k] else _DROPPED

    champion = tournament.tally[_LAST_WINNER]
    lowest_odds = 1e100
    while champion >= 0:
        if status[champion] == _OPEN:
            challenger = _meet_rivals(tournament, hidden, wanted, champion)
            if challenger >= 0:
                champion = challenger
                continue
            status[champion] = _FINAL
            if wanted[champion] and odds[champion] < lowest_odds:
                lowest_odds = odds[champion]
                tournament.tally[_LAST_WINNER] = champion
        champion = _next_champion(odds, status, tournament.threshold * lowest_odds)
    return (tournament.log_prior - np.log(odds)).astype(np.float32)


@vectorised
def _next_champion(odds: FloatArray, status: IntArray, most_odds: float) -> int:
    """Drop the open classes with more than `most_odds` against them. Returns the likeliest that is left, or -1."""
    champion = -1
    for k in range(len(odds)):
        if status[k] != _OPEN:
            continue
        if odds[k] > most_odds:
            status[k] = _DROPPED
        elif champion < 0 or odds[k] < odds[champion]:
            champion = k
    return champion


@vectorised
def _meet_rivals(tournament: Tournament, hidden: FloatArray, wanted: BoolArray, champion: int) -> int:
    """Evaluate the champion's remaining machines. Returns the first open rival to beat it, or -1."""
    weights = unowned(tournament.weights)
    columns = unowned(tournament.columns)
    hidden = unowned(hidden)
    for rival in range(len(tournament.odds)):
        entry = tournament.table[champion, rival]
        machine = abs(entry) - 1
        if entry == 0 or tournament.status[rival] != _OPEN or tournament.evaluated[machine]:
            continue
        if wanted[champion] or wanted[rival]:
            tournament.evaluated[machine] = True
            tournament.tally[_EVALUATIONS] += 1
            start = tournament.row_offsets[machine]
            stop = tournament.row_offsets[machine + 1]
            output = _output(weights[start:stop], columns[start:stop], hidden)
            logit = tournament.slope[machine] * output + tournament.shift[machine]
            rival_logit = -logit if entry > 0 else logit
            against = fast_exp(rival_logit)
            tournament.odds[champion] += against
            tournament.odds[rival] += 1 / against
            if against > 1:
                return rival
    return -1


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
