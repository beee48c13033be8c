"""Looking up the grammar's arcs from the search's inner loop, and the best that a range of words can still score."""

import numpy as np

from asrkit.decoder.network import CHUNK, Arcs
from asrkit.decoder.state import hash_slot
from asrkit.runtime.arrays import Array
from asrkit.runtime.jit import NEVER, inlined

DEAD = np.float32(NEVER)
_FEW_ARCS = 12


@inlined
def first_arc(arcs: Arcs, start: int, stop: int, pronunciation: int) -> int:
    """The first arc in range(start, stop) for this pronunciation or a later one, by bisection."""
    while start < stop:
        middle = (start + stop) >> 1
        if arcs.pronunciations[middle] < pronunciation:
            start = middle + 1
        else:
            stop = middle
    return start


@inlined
def look_ahead(memo: Array, arcs: Arcs, state: int, low: int, high: int) -> tuple[np.int32, np.float32, np.float32]:
    """For a range of pronunciations: the first state on the way back that has an arc for any, the weight of backing
    off to it, and an upper bound on their weight from there. Silence has no range, and keeps its state.
    """
    if low < 0:
        return np.int32(state), np.float32(0), np.float32(0)
    best = DEAD
    backoff = np.float32(0)
    backed = state
    paid = backoff
    while state >= 0:
        if best < DEAD / 2:
            backed = state
            paid = backoff
        best = max(best, backoff + _best_arc(memo, arcs, state, low, high))
        backoff += arcs.backoff_weights[state]
        state = arcs.backoff_states[state]
    return np.int32(backed), paid, best - paid


@inlined
def _best_arc(memo: Array, arcs: Arcs, state: int, low: int, high: int) -> np.float32:
    """The best weight of a state's own arcs for a range of pronunciations.

    Only states with many arcs are remembered. They are few, and the paths of many histories back off to them.
    """
    start = arcs.offsets[state]
    stop = arcs.offsets[state + 1]
    best = DEAD
    if stop - start <= _FEW_ARCS:
        for arc in range(start, stop):
            if low <= arcs.pronunciations[arc] < high:
                best = max(best, arcs.weights[arc])
        return best
    known = memo[hash_slot(state, low + (high << 10), len(memo))]
    if known.state == state and known.low == low and known.high == high:
        return known.best
    arc = first_arc(arcs, start, stop, low)
    while arc < stop and arcs.pronunciations[arc] < high:
        if arc % CHUNK == 0 and arc + CHUNK <= stop and arcs.pronunciations[arc + CHUNK - 1] < high:
            best = max(best, arcs.peaks[arc // CHUNK])
            arc += CHUNK
        else:
            best = max(best, arcs.weights[arc])
            arc += 1
    known.state = state
    known.low = low
    known.high = high
    known.best = best
    return best


@inlined
def backoff_weight(arcs: Arcs, state: int, goal: int) -> np.float32:
    """The weight of backing off from `state` until `goal`."""
    total = np.float32(0)
    while state != goal:
        total += arcs.backoff_weights[state]
        state = arcs.backoff_states[state]
    return total
