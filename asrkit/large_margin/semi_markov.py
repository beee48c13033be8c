"""The semi-Markov Viterbi search that the aligner, the phone recogniser and the spotter share.

It finds the best way to cut time into segments that follow a chain or a loop of nodes. Node n on the frames
[s, s + d), after node m with duration e, scores

    entry[n, s] + arc(m, n) + pooling[d] * sum(frame_scores[s : s + d, n]) + durations[n, d]
        + rate_weight * (d * rates[n] - e * rates[m])^2

where the last term is left out if either rate is 0. Durations are bounded by the length of `pooling`.

Keshet's (2007) base functions score whole segments, which the frame-by-frame `align.viterbi` cannot do.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit


class SegmentScores(NamedTuple):
    """`frame_scores` is [T, N], `entry` [N, T] and `durations` [N, L + 1]. `opening` [T] scores the start of a path."""

    frame_scores: FloatArray
    entry: FloatArray
    pooling: FloatArray
    durations: FloatArray
    rates: FloatArray
    rate_weight: float
    opening: FloatArray


class Trellis(NamedTuple):
    """`ending` [N, T + 1] is the best score of a path whose last segment is node n and stops at t.

    `last_duration` has that segment's length, and backpointers[n, start, duration] the node and duration before it.
    """

    ending: FloatArray
    last_duration: IntArray
    backpointers: IntArray

    def path(self, node: int, stop: int) -> tuple[IntArray, IntArray]:
        """That path's nodes [K] and boundaries [K + 1]."""
        nodes = []
        bounds = [stop]
        duration = int(self.last_duration[node, stop])
        while node >= 0:
            nodes.append(node)
            bounds.append(bounds[-1] - duration)
            node, duration = self.backpointers[node, bounds[-1], duration].tolist()
        return np.array(nodes[::-1]), np.array(bounds[::-1])


def only_at_start(frames: int) -> FloatArray:
    """The `opening` of paths that cover all the frames."""
    return np.where(np.arange(frames) == 0, 0.0, NEVER)


def viterbi(scores: SegmentScores, arcs: FloatArray | None = None) -> Trellis:
    """With `arcs` [next, previous], the nodes come in any order. Without, they are a chain that starts at the first."""
    frames, nodes = scores.frame_scores.shape
    sums = np.zeros((nodes, frames + 1))
    np.cumsum(scores.frame_scores.T, axis=1, dtype=np.float64, out=sums[:, 1:])
    # Arrays of one type and layout, so that the loop is compiled once.
    weights = np.zeros((nodes, nodes)) if arcs is None else arcs
    arrays = weights, scores.entry, scores.pooling, scores.durations, scores.rates, scores.opening
    doubles = tuple(np.ascontiguousarray(values, np.float64) for values in arrays)
    return Trellis(*_fill(arcs is None, sums, doubles, float(scores.rate_weight)))


@jit
def _fill(is_chain: bool, sums: FloatArray, arrays: tuple, rate_weight: float) -> tuple[Array, Array, Array]:
    """The fields of a `Trellis`. `sums` [N, T + 1] has the running sums of the frame scores."""
    arcs, entry, pooling, durations, rates, opening = arrays
    nodes, frames = entry.shape
    size = len(pooling)
    ending = np.full((nodes, frames + 1), NEVER)
    last_duration = np.zeros((nodes, frames + 1), np.int16)
    # Indexed by start and duration, and written only where a segment can start.
    scores = np.empty((nodes, frames, size))
    backpointers = np.empty((nodes, frames, size, 2), np.int16)
    started = np.zeros((nodes, frames), np.bool_)
    arrival = np.empty(size)
    for s in range(frames):
        for n in range(nodes):
            if entry[n, s] <= NEVER:
                continue

            # Without a rate term, the best way into a segment is the same for all its durations.
            sources = range(max(n - 1, 0), n) if is_chain else range(nodes)
            best = NEVER if is_chain and n else opening[s]
            origin = -1
            origin_duration = 0
            for m in sources:
                if rate_weight * rates[n] * rates[m] == 0 and ending[m, s] + arcs[n, m] > best:
                    best = ending[m, s] + arcs[n, m]
                    origin = m
                    origin_duration = last_duration[m, s]
            for d in range(size):
                arrival[d] = best
                backpointers[n, s, d, 0] = origin
                backpointers[n, s, d, 1] = origin_duration

            # With one, every pair of durations is tried.
            for m in sources:
                if rate_weight * rates[n] * rates[m] == 0:
                    continue
                for e in range(1, min(size, s + 1)):
                    if not started[m, s - e]:
                        continue
                    base = scores[m, s - e, e] + arcs[n, m]
                    for d in range(1, size):
                        score = base + rate_weight * (d * rates[n] - e * rates[m]) ** 2
                        if score > arrival[d]:
                            arrival[d] = score
                            backpointers[n, s, d, 0] = m
                            backpointers[n, s, d, 1] = e

            started[n, s] = arrival[1] > NEVER / 2
            if not started[n, s]:
                continue
            for d in range(1, min(size, frames - s + 1)):
                score = arrival[d] + entry[n, s] + pooling[d] * (sums[n, s + d] - sums[n, s]) + durations[n, d]
                scores[n, s, d] = score
                if score > ending[n, s + d]:
                    ending[n, s + d] = score
                    last_duration[n, s + d] = d
    return ending, last_duration, backpointers
