"""The graph of the phones that compete with a forced alignment: a free phone decode's lattice, plus the forced paths.

The n-gram only shapes the graph. With its weights dropped, all nodes of one frame are the same node.
"""

from collections.abc import Sequence

import numpy as np

from asrkit.align.alignment import Alignment
from asrkit.decoder.lattice import END_WORD, Lattice
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, spans

_ACOUSTIC_SCALE = 0.15
# The first frames, the end frames, the phones and the acoustic scores of some arcs.
_Arcs = tuple[IntArray, IntArray, IntArray, FloatArray]


def phone_posteriors(
    lattice: Lattice, paths: Sequence[Alignment], scores: FloatArray, trans_model: TransitionModel
) -> tuple[FloatArray, BoolArray]:
    """Each phone's posterior at each frame [T, P], and whether the graph has it there. `scores` is [T, S]."""
    groups = [_lattice_arcs(lattice, trans_model), *(_path_arcs(path, scores, trans_model) for path in paths)]
    starts, ends, phones, acoustic = map(np.concatenate, zip(*groups))

    # Keep the best arc of each phone between each two frames, in order of their ends.
    best_first = np.argsort(-acoustic, kind="stable")
    keys = np.stack([ends, starts, phones])[:, best_first]
    (ends, starts, phones), kept = np.unique(keys, axis=1, return_index=True)
    acoustic = acoustic[best_first[kept]]
    nodes = np.arange(len(scores) + 1)
    no_language = np.zeros_like(acoustic)
    graph = Lattice(list(trans_model.phones), nodes, starts, ends, phones, acoustic, no_language, _ACOUSTIC_SCALE, 0.0)

    cells = spans(starts, ends), np.repeat(phones, ends - starts)
    posteriors = np.zeros((len(scores), len(trans_model.phones)))
    np.add.at(posteriors, cells, np.repeat(graph.posteriors(), ends - starts))
    in_graph = np.zeros(posteriors.shape, bool)
    in_graph[cells] = True
    return posteriors, in_graph


def _lattice_arcs(lattice: Lattice, trans_model: TransitionModel) -> _Arcs:
    ids = np.array([*(trans_model.ids[phone] for phone in lattice.vocabulary), SILENCE_ID])  # Silence is word -1.
    real = lattice.words != END_WORD
    starts = lattice.frames[lattice.starts[real]]
    ends = lattice.frames[lattice.ends[real]]
    return starts, ends, ids[lattice.words[real]], lattice.acoustic[real]


def _path_arcs(path: Alignment, scores: FloatArray, trans_model: TransitionModel) -> _Arcs:
    phones, _, bounds = path.segments()
    leaves = np.append(np.diff(path.labels) != 0, True)
    steps = scores[np.arange(len(scores)), trans_model.states_of(path.labels)]
    steps += trans_model.log_transitions.reshape(-1, 2)[path.labels, leaves.astype(int)]
    return bounds[:-1], bounds[1:], phones, np.add.reduceat(steps, bounds[:-1])
