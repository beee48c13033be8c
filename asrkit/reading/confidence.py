"""The four confidence measures of each phone that should have been read (Bolaños, 2008, sections 3.2.2 and 3.2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.align.alignment import Alignment, Segments
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.lattice import END_WORD, Lattice
from asrkit.decoder.network import build_network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.hmm.model import AcousticModel, speech_blocks
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, spans
from asrkit.svm.coupling import normalised

GOP_MEASURES = ("gop", "posterior", "margin")
MEASURES = ("gop", "graph", "frame", "segmental")
_SHARPNESS = 2.5  # From the scale that suits a search to the one that suits single frames
_FLOOR = 1e-4
_LATTICE_BEAM = 7.0
_GRAPH_SCALE = 0.15


class PhoneScores(NamedTuple):
    """The N phones of a reading's W attempts at words: each one's id, attempt, first frame and length.

    Each also has some `measures` [N, M], as logs, and the id of the `likeliest` phone in its place.
    """

    ids: IntArray
    words: IntArray
    starts: IntArray
    lengths: IntArray
    measures: FloatArray
    likeliest: IntArray

    @classmethod
    def of(cls, segments: Segments, measures: FloatArray, gop: FloatArray) -> "PhoneScores":
        columns = *segments[:2], segments.bounds[:-1], np.diff(segments.bounds), measures, gop.argmax(axis=1)
        return cls(*(column[segments.words >= 0] for column in columns))

    @property
    def firsts(self) -> IntArray:
        """The first phone of each word [W]."""
        return np.flatnonzero(np.diff(self.words, prepend=-1))

    @property
    def pauses(self) -> IntArray:
        """The frames between each two words [W - 1]."""
        return (self.starts[1:] - (self.starts + self.lengths)[:-1])[self.firsts[1:] - 1]

    def word_means(self, values: FloatArray) -> FloatArray:
        """[W, K] from each phone's values [N, K]."""
        return np.add.reduceat(values, self.firsts) / np.bincount(self.words)[:, None]


def gop_scores(scores: FloatArray, segments: Segments, model: AcousticModel) -> PhoneScores:
    """The GOP_MEASURES, from any acoustic model's scores [T, S]."""
    gop = _gop(scores * model.natural_scale, segments, model.trans_model)
    # Against the best phone, its range no longer depends on the model or the number of phones.
    relative = _of_own_phone(gop, segments) - gop.max(axis=1)
    sharp = _gop(scores * model.natural_scale * _SHARPNESS, segments, model.trans_model)
    own = _of_own_phone(sharp, segments)
    margin = own - sharp.max(axis=1, initial=-np.inf, where=np.arange(sharp.shape[1]) != segments.phones[:, None])
    return PhoneScores.of(segments, np.column_stack([relative, own, margin]), gop)


@dataclass(frozen=True)
class PhoneScorer:
    """The models behind the measures. `grammar` is an n-gram of phones."""

    model: Hybrid
    segmental: SegmentalSvm
    grammar: Grammar

    @cached_property
    def _phone_decoder(self) -> Decoder:
        trans_model = self.model.trans_model
        phones = Lexicon.of((phone, [phone]) for phone in trans_model.phones if phone != SILENCE)
        network = build_network(phones, self.grammar, trans_model)
        options = SearchOptions(beam=10, word_beam=8, max_active=400)
        return Decoder(self.model, network, Weights(), options, _LATTICE_BEAM)

    def score(self, features: FloatArray, scores: FloatArray, paths: Sequence[Alignment]) -> PhoneScores:
        """The phones of the first path. Those of the others, such as known mispronunciations, only compete."""
        model = self.model
        alignment = paths[0]
        segments = alignment.segments()
        gop = _gop(scores, segments, model.trans_model)
        posteriors, in_graph = self._graph_posteriors(scores, paths)
        by_graph = posteriors[np.arange(len(features)), alignment.labels // POSITIONS]

        states = model.trans_model.states_of(alignment.labels)
        rivals = in_graph[:, model.trans_model.phone_of]
        table = model.machines.codes.table
        by_frame = np.zeros(len(features))
        for block in speech_blocks(features):
            rows = block.rows
            logits = model.machines.logits(model.vectors_of(block.run, block.part))
            by_frame[rows] = _posterior_among(logits, table[states[rows]] * rivals[rows])

        by_segment = self.segmental.log_posteriors(features, segments.bounds[:-1], segments.bounds[1:])
        measures = [
            _of_own_phone(gop, segments),
            np.log(_segment_means(np.column_stack([by_graph, by_frame]), segments) + _FLOOR),
            np.maximum(_of_own_phone(by_segment, segments), np.log(_FLOOR)),
        ]
        return PhoneScores.of(segments, np.column_stack(measures), gop)

    def _graph_posteriors(self, scores: FloatArray, paths: Sequence[Alignment]) -> tuple[FloatArray, BoolArray]:
        """Each phone's posterior at each frame [T, P] in a free decode's lattice plus the `paths`, and if it is there.

        The n-gram only shapes the graph. With its weights dropped, all nodes of one frame are the same node.
        """
        trans_model = self.model.trans_model
        lattice = self._phone_decoder.decode_scores([scores])
        ids = np.array([*(trans_model.ids[phone] for phone in lattice.vocabulary), SILENCE_ID])  # Silence is word -1.
        real = lattice.words != END_WORD
        times = lattice.frames[lattice.starts[real]], lattice.frames[lattice.ends[real]]
        arcs = [(*times, ids[lattice.words[real]], lattice.acoustic[real])]
        for path in paths:
            phones, _, bounds = path.segments()
            leaves = np.append(np.diff(path.labels) != 0, True)
            steps = scores[np.arange(len(scores)), trans_model.states_of(path.labels)]
            steps += trans_model.log_transitions.reshape(-1, 2)[path.labels, leaves.astype(int)]
            arcs.append((bounds[:-1], bounds[1:], phones, np.add.reduceat(steps, bounds[:-1])))
        starts, ends, phones, acoustic = map(np.concatenate, zip(*arcs))

        # Keep the best arc of each phone between each two frames, in order of their ends.
        best_first = np.argsort(-acoustic, kind="stable")
        keys = np.stack([ends, starts, phones])[:, best_first]
        (ends, starts, phones), kept = np.unique(keys, axis=1, return_index=True)
        acoustic = acoustic[best_first[kept]]
        nodes = np.arange(len(scores) + 1)
        graph = Lattice(
            list(trans_model.phones), nodes, starts, ends, phones, acoustic, 0 * acoustic, _GRAPH_SCALE, 0.0
        )

        cells = spans(starts, ends), np.repeat(phones, ends - starts)
        posteriors = np.zeros((len(scores), len(trans_model.phones)))
        np.add.at(posteriors, cells, np.repeat(graph.posteriors(), ends - starts))
        in_graph = np.zeros(posteriors.shape, bool)
        in_graph[cells] = True
        return posteriors, in_graph


def _gop(scores: FloatArray, segments: Segments, trans_model: TransitionModel) -> FloatArray:
    """Goodness of pronunciation [N, P]: each phone's mean log posterior in each segment (Witt and Young, 2000)."""
    first_states = np.searchsorted(trans_model.phone_of, range(len(trans_model.phones)))
    posteriors = np.add.reduceat(np.exp(normalised(scores)), first_states, axis=1)
    return _segment_means(np.log(posteriors + 1e-12), segments)


def _segment_means(values: FloatArray, segments: Segments) -> FloatArray:
    """[N, K] from values [T, K]."""
    return np.add.reduceat(values, segments.bounds[:-1]) / np.diff(segments.bounds)[:, None]


def _of_own_phone(values: FloatArray, segments: Segments) -> FloatArray:
    """[N] from values [N, P]."""
    return values[np.arange(len(values)), segments.phones]


def _posterior_among(logits: FloatArray, machines: IntArray) -> FloatArray:
    """Equation 3.7: the posterior [T] of each frame's state, against only that frame's rivals.

    `machines` [T, S] has the state's entry of `CodeMatrix.table` for each rival, and 0 for the other states.
    """
    own_logits = np.sign(machines) * np.take_along_axis(logits.T, np.abs(machines) - 1, axis=1)
    return 1 / (1 + np.exp(-own_logits.clip(-60, 60)).sum(axis=1, where=machines != 0))
