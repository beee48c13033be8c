"""The graph of the phones that compete with a forced alignment: a free phone decode's lattice, plus the forced paths.

The n-gram only shapes the graph. With its weights dropped, all nodes of one frame are the same node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrkit.align.alignment import Alignment
from asrkit.decoder.lattice import END_WORD, Lattice
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, spans

_ACOUSTIC_SCALE = 0.15


class _Arcs(NamedTuple):
    """Phones between two frames, with their acoustic scores."""

    starts: IntArray
    ends: IntArray
    phones: IntArray
    acoustic: FloatArray


def phone_posteriors(
    lattice: Lattice, paths: Sequence[Alignment], scores: FloatArray, trans_model: TransitionModel
) -> tuple[FloatArray, BoolArray]:
    """Each phone's posterior at each frame [T, P], and whether the graph has it there. `scores` is [T, S]."""
    frames = len(scores)
    phones = len(trans_model.phones)
    forced = [_path_arcs(path, scores, trans_model) for path in paths]
    arcs = _merged([_lattice_arcs(lattice, trans_model), *forced])
    graph = Lattice(
        vocabulary=list(trans_model.phones),
        frames=np.arange(frames + 1),
        starts=arcs.starts,
        ends=arcs.ends,
        words=arcs.phones,
        acoustic=arcs.acoustic,
        language=np.zeros(len(arcs.phones), np.float32),
        scale=_ACOUSTIC_SCALE,
        penalty=0.0,
    )
    lengths = arcs.ends - arcs.starts
    cells = spans(arcs.starts, arcs.ends) * phones + np.repeat(arcs.phones, lengths)
    posteriors = np.bincount(cells, np.repeat(graph.posteriors(), lengths), frames * phones)
    arc_counts = np.bincount(cells, minlength=frames * phones)
    return posteriors.reshape(frames, phones), arc_counts.reshape(frames, phones) > 0


def _lattice_arcs(lattice: Lattice, trans_model: TransitionModel) -> _Arcs:
    ids = np.array([*(trans_model.ids[phone] for phone in lattice.vocabulary), SILENCE_ID])  # Silence is word -1.
    real = lattice.words != END_WORD
    return _Arcs(
        starts=lattice.frames[lattice.starts[real]],
        ends=lattice.frames[lattice.ends[real]],
        phones=ids[lattice.words[real]],
        acoustic=lattice.acoustic[real],
    )


def _path_arcs(path: Alignment, scores: FloatArray, trans_model: TransitionModel) -> _Arcs:
    phones, _, bounds = path.segments()
    leaves = np.append(np.diff(path.labels) != 0, True)
    steps = scores[np.arange(len(scores)), trans_model.states_of(path.labels)]
    steps += trans_model.log_transitions.reshape(-1, 2)[path.labels, leaves.astype(int)]
    return _Arcs(bounds[:-1], bounds[1:], phones, np.add.reduceat(steps, bounds[:-1]))


def _merged(groups: Sequence[_Arcs]) -> _Arcs:
    """The best arc of each phone between each two frames, in order of their ends."""
    arcs = _Arcs(*map(np.concatenate, zip(*groups)))
    best_first = np.argsort(-arcs.acoustic, kind="stable")
    keys = np.stack([arcs.ends, arcs.starts, arcs.phones])[:, best_first]
    (ends, starts, phones), first = np.unique(keys, axis=1, return_index=True)
    return _Arcs(starts, ends, phones, arcs.acoustic[best_first[first]])
