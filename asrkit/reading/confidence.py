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
from asrkit.decoder.network import build_network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.hmm.model import AcousticModel, speech_blocks
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.reading.miscues import Stretch
from asrkit.reading.phone_graph import phone_posteriors
from asrkit.reading.rivals import Rival
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.svm.coupling import machine_table, normalised

GOP_MEASURES = ("gop", "posterior", "lead", "rival")
MEASURES = ("gop", "graph", "frame", "segmental")
_SHARPNESS = 2.5  # From the scale that suits a search to the one that suits single frames
_TYPICAL_LEAD = 3.0
_FLOOR = 1e-4
_LATTICE_BEAM = 7.0


class PhoneScores(NamedTuple):
    """The forced alignment's segments; each one's measures [N, 4], as logs; and the likeliest phone there [N]."""

    segments: Segments
    measures: FloatArray
    likeliest: IntArray


class Hearing(NamedTuple):
    """A reading's scores, its stretches of speech, and those of them that are attempts at words.

    Each attempt has its best rival and the sum of its frames [D]. The segments of `phones` number them as words.
    """

    scores: FloatArray
    stretches: list[Stretch]
    attempts: list[Stretch]
    rivals: list[Rival]
    pooled: FloatArray
    phones: PhoneScores


def gop_scores(model: AcousticModel, scores: FloatArray, segments: Segments, rivals: Sequence[Rival]) -> PhoneScores:
    """The GOP_MEASURES, from any acoustic model's scores [T, S]. The last two are alike for all of a word's phones."""
    gop = _gop(scores * model.natural_scale, segments, model.trans_model)
    # Against the best phone, its range no longer depends on the model or the number of phones.
    relative = _of_own_phone(gop, segments) - gop.max(axis=1)
    sharp = _of_own_phone(_gop(scores * model.natural_scale * _SHARPNESS, segments, model.trans_model), segments)
    of_words = np.array([(-np.arcsinh(rival.lead / _TYPICAL_LEAD), rival.fit) for rival in rivals])
    return PhoneScores(segments, np.column_stack([relative, sharp, of_words[segments.words]]), gop.argmax(axis=1))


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
        lattice = self._phone_decoder.decode_scores([scores])
        posteriors, in_graph = phone_posteriors(lattice, paths, scores, model.trans_model)
        by_graph = posteriors[np.arange(len(features)), alignment.labels // POSITIONS]

        states = model.trans_model.states_of(alignment.labels)
        rivals = in_graph[:, model.trans_model.phone_of]
        table = machine_table(*model.machines.pairs, model.trans_model.size)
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
        return PhoneScores(segments, np.column_stack(measures), gop.argmax(axis=1))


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

    `machines` [T, S] has the state's entry of the `machine_table` for each rival, and 0 for the other states.
    """
    own_logits = np.sign(machines) * np.take_along_axis(logits.T, np.abs(machines) - 1, axis=1)
    return 1 / (1 + np.exp(-own_logits.clip(-60, 60)).sum(axis=1, where=machines != 0))
