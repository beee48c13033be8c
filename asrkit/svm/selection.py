"""Dynamic selection of pairwise classifiers (Bolaños and Ward, 2008, section 4).

The likeliest class so far meets its rivals until one beats it and takes over. When a class has met them all, those
whose partial posterior is lambda times below the best are dropped, and their remaining machines are never evaluated.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import fast_exp, vectorised
from asrkit.svm.coupling import machine_table
from asrkit.svm.machines import Machines

_OPEN, _FINAL, _DROPPED = 0, 1, 2


class Selector(NamedTuple):
    """The machines one by one, and working space. `tally` has the machines evaluated and the last best class."""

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


def make_selector(machines: Machines, present: BoolArray, log_prior: FloatArray, threshold: float) -> Selector:
    """`log_prior` [K] is added to each log posterior, and `threshold` is lambda."""
    classes, shift = len(present), machines.slope * machines.bias + machines.intercept
    row_offsets, columns, weights = machines.expansion.hidden_weights
    return Selector(
        row_offsets,
        columns,
        weights,
        machines.slope,
        shift,
        machine_table(*machines.pairs, classes),
        present,
        log_prior.astype(np.float32),
        min(threshold, 1e200),
        np.ones(classes),
        np.zeros(classes, np.int8),
        np.zeros(len(machines), bool),
        np.zeros(2, np.int64),
    )


def no_selector() -> Selector:
    """A selector of no classes, for compiled code that needs the type."""
    f, i, b = np.zeros(0, np.float32), np.zeros(0, np.int64), np.zeros(0, bool)
    table, status = np.zeros((0, 0), np.int32), np.zeros(0, np.int8)
    return Selector(i, i.astype(np.int32), f, f, f, table, b, f, 0.0, np.zeros(0), status, b, np.zeros(2, np.int64))


@vectorised
def select(selector: Selector, hidden: FloatArray, wanted: BoolArray, scores: FloatArray) -> None:
    """Write the scores [K] of the `wanted` classes for one frame. The other classes serve only as rivals.

    A dropped class keeps its partial posterior, which is an upper bound and lies below the paper's floor.
    """
    odds, status, classes = selector.odds, selector.status, len(selector.odds)
    selector.evaluated[:] = False
    for k in range(classes):
        odds[k], status[k] = 1.0, _OPEN if selector.present[k] else _DROPPED
    champion, best = selector.tally[1], 1e100
    while champion >= 0:
        if status[champion] == _OPEN:
            challenger = _meet_rivals(selector, hidden, wanted, champion)
            if challenger >= 0:
                champion = challenger
                continue
            status[champion] = _FINAL
            if wanted[champion] and odds[champion] < best:
                best, selector.tally[1] = odds[champion], champion
        champion = -1
        for k in range(classes):
            if status[k] == _OPEN and odds[k] > selector.threshold * best:
                status[k] = _DROPPED
            elif status[k] == _OPEN and (champion < 0 or odds[k] < odds[champion]):
                champion = k
    for k in range(classes):
        scores[k] = selector.log_prior[k] - np.log(odds[k])


@vectorised
def _meet_rivals(selector: Selector, hidden: FloatArray, wanted: BoolArray, champion: int) -> int:
    """Evaluate the champion's remaining machines. Returns the first open rival to beat it, or -1."""
    for rival in range(len(selector.odds)):
        entry = selector.table[champion, rival]
        m = abs(entry) - 1
        if entry == 0 or selector.status[rival] != _OPEN or selector.evaluated[m]:
            continue
        if wanted[champion] or wanted[rival]:
            selector.evaluated[m] = True
            selector.tally[0] += 1
            logit = selector.slope[m] * _output(selector, hidden, m) + selector.shift[m]
            against = fast_exp(-logit if entry > 0 else logit)
            selector.odds[champion] += against
            selector.odds[rival] += 1 / against
            if against > 1:
                return rival
    return -1


@vectorised
def _output(selector: Selector, hidden: FloatArray, m: int) -> np.float32:
    start, stop = selector.row_offsets[m], selector.row_offsets[m + 1]
    weights, total = selector.weights[start:stop], np.float32(0)
    if len(selector.columns):
        columns = selector.columns[start:stop]
        for k in range(len(weights)):
            total += weights[k] * hidden[np.uint32(columns[k])]
    else:
        for k in range(len(weights)):
            total += weights[k] * hidden[k]
    return total
