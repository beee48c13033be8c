"""The dynamic program that the aligner, the phone recogniser and the spotter share.

It finds the best way to cut time into segments that follow a graph of nodes. Node n on the frames [s, s + d), after
node m with duration e, scores

    entry[n, s] + arc(m, n) + pooling[d] * sum(evidence[s : s + d, n]) + durations[n, d]
        + rate_weight * (d * rates[n] - e * rates[m])^2

where the last term is left out if either rate is 0. Durations are bounded by the length of `pooling`.
"""

from typing import Any, NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit


class Segmental(NamedTuple):
    """`evidence` is [T, N], `entry` [N, T] and `durations` [N, L + 1]. `opening` [T] scores the start of a path.

    Paths start in the nodes marked `initial`. `source_offsets` divides the arcs' `sources` among their targets.
    """

    evidence: FloatArray
    entry: FloatArray
    pooling: FloatArray
    durations: FloatArray
    rates: FloatArray
    rate_weight: float
    opening: FloatArray
    initial: BoolArray
    source_offsets: IntArray
    sources: IntArray
    arc_weights: FloatArray


class Trellis(NamedTuple):
    """`ending` [N, T + 1] is the best score of a path whose last segment is node n and stops at t."""

    ending: FloatArray
    last_duration: IntArray
    before: IntArray

    def path(self, node: int, stop: int) -> tuple[IntArray, IntArray]:
        """That path's nodes [K] and boundaries [K + 1]."""
        nodes, bounds, duration = [], [stop], int(self.last_duration[node, stop])
        while node >= 0:
            nodes.append(node)
            bounds.append(bounds[-1] - duration)
            node, duration = self.before[node, bounds[-1], duration].tolist()
        return np.array(nodes[::-1]), np.array(bounds[::-1])


def chain(nodes: int) -> tuple[BoolArray, IntArray, IntArray, FloatArray]:
    """The graph fields of `Segmental` for nodes that follow one another."""
    return np.arange(nodes) == 0, np.append(0, np.arange(nodes)), np.arange(nodes - 1), np.zeros(nodes - 1)


def only_at_start(frames: int) -> FloatArray:
    return np.where(np.arange(frames) == 0, 0.0, NEVER)


def search(problem: Segmental) -> Trellis:
    sums = np.zeros((problem.evidence.shape[1], len(problem.evidence) + 1))
    np.cumsum(problem.evidence.T, axis=1, dtype=np.float64, out=sums[:, 1:])
    rest: list[Any] = list(problem)[1:]
    rest = [np.ascontiguousarray(one) if np.ndim(one) else float(one) for one in rest]  # One compiled signature.
    return Trellis(*_fill(sums, *rest))


@jit
def _fill(
    sums: FloatArray,
    entry: FloatArray,
    pooling: FloatArray,
    durations: FloatArray,
    rates: FloatArray,
    rate_weight: float,
    opening: FloatArray,
    initial: BoolArray,
    source_offsets: IntArray,
    sources: IntArray,
    arc_weights: FloatArray,
) -> tuple[FloatArray, IntArray, IntArray]:
    (nodes, frames), size = entry.shape, len(pooling)
    ending, last_duration = np.full((nodes, frames + 1), NEVER), np.zeros((nodes, frames + 1), np.int16)
    # Indexed by start and duration, and written only where a segment can start.
    scores, before = np.empty((nodes, frames, size)), np.empty((nodes, frames, size, 2), np.int16)
    started, arrival = np.zeros((nodes, frames), np.bool_), np.empty(size)
    for s in range(frames):
        for n in range(nodes):
            if entry[n, s] <= NEVER:
                continue
            best, origin, origin_duration = opening[s] if initial[n] else NEVER, -1, 0
            for arc in range(source_offsets[n], source_offsets[n + 1]):
                m = sources[arc]
                if not rate_weight * rates[n] * rates[m] and ending[m, s] + arc_weights[arc] > best:
                    best, origin, origin_duration = ending[m, s] + arc_weights[arc], m, last_duration[m, s]
            for d in range(size):
                arrival[d], before[n, s, d, 0], before[n, s, d, 1] = best, origin, origin_duration
            for arc in range(source_offsets[n], source_offsets[n + 1]):
                m = sources[arc]
                for e in range(1, min(size, s + 1) if rate_weight * rates[n] * rates[m] else 0):
                    if started[m, s - e]:
                        base = scores[m, s - e, e] + arc_weights[arc]
                        for d in range(1, size):
                            score = base + rate_weight * (d * rates[n] - e * rates[m]) ** 2
                            if score > arrival[d]:
                                arrival[d], before[n, s, d, 0], before[n, s, d, 1] = score, m, e
            started[n, s] = arrival[1] > NEVER / 2
            for d in range(1, min(size, frames - s + 1) if started[n, s] else 0):
                score = arrival[d] + entry[n, s] + pooling[d] * (sums[n, s + d] - sums[n, s]) + durations[n, d]
                scores[n, s, d] = score
                if score > ending[n, s + d]:
                    ending[n, s + d], last_duration[n, s + d] = score, d
    return ending, last_duration, before
