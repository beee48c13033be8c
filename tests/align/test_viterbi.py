"""The search of a graph with loops, against trying every path."""

import tracemalloc
from itertools import product

import numpy as np
import pytest

from asrkit.align.viterbi import Graph, Viterbi


def phone_loop(entry):
    """Phones of one state, in any order. `entry` has the weight of starting each."""
    phones = np.arange(len(entry))
    end = len(entry) + 1
    return Graph.of_phones(
        phones, phones[:, None], [(0, phones + 1, entry), (phones + 1, end, 0.0), (end, phones + 1, entry)]
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_round_a_loop_is_the_best_that_there_is(seed):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((6, 3), np.float32)
    entry = -rng.random(3)
    stay, leave = -rng.random((2, 3))
    steps = np.maximum(leave[:, None] + entry, np.where(np.eye(3), stay, -np.inf))

    def score(phones):
        phones = np.array(phones)
        return (
            entry[phones[0]]
            + scores[range(len(phones)), phones].sum()
            + steps[phones[:-1], phones[1:]].sum()
            + leave[phones[-1]]
        )

    best = [max(product(range(3), repeat=frames), key=score) for frames in range(1, 7)]
    search = Viterbi(phone_loop(entry), np.column_stack([stay, leave])[:, None])
    ends = np.append(search.advance(scores[:2]), search.advance(scores[2:]))
    np.testing.assert_allclose(ends, list(map(score, best)), atol=1e-5)
    nodes, _, bounds = search.path()
    assert tuple(np.repeat(nodes - 1, np.diff(bounds))) == best[-1]


def test_memory_goes_to_live_paths_alone_and_the_best_survives():
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(100) % 50, 200)
    scores = rng.standard_normal((len(truth), 50), np.float32)
    scores[np.arange(len(truth)), truth] += 20
    graph = phone_loop(np.full(50, -1.0))
    Viterbi(graph).advance(scores[:500])  # Loads the compiled code.
    tracemalloc.start()
    search = Viterbi(graph)
    search.advance(scores)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < scores.size  # Less than a byte for each state and frame
    nodes, _, bounds = search.path()
    assert np.array_equal(np.repeat(nodes - 1, np.diff(bounds)), truth)
