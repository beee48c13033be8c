"""The four confidence measures of each phone that should have been read (Bolaños, 2008, sections 3.2.2 and 3.2.3)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.align.alignment import Alignment, Segments, align_scores, transcript_graph
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.network import build_network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.hmm.model import AcousticModel, all_scores, silence_scores, speech_blocks
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.reading.phone_graph import phone_posteriors
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.svm.coupling import machine_table, normalised

MEASURES = ("gop", "graph", "frame", "segmental")
_FLOOR = 1e-4
_LATTICE_BEAM = 7.0


class PhoneScores(NamedTuple):
    """The forced alignment's segments; each one's measures [N, 4], as logs; and the likeliest phone there [N]."""

    segments: Segments
    measures: FloatArray
    likeliest: IntArray


def gop_scores(model: AcousticModel, features: FloatArray, words: Sequence[str], lexicon: Lexicon) -> PhoneScores:
    """Scores whose four measures are all GOP, from any acoustic model."""
    scores = all_scores(model, features)
    segments = _align(scores, words, lexicon, model).segments()
    gop = _gop(scores * model.natural_scale, segments, model.trans_model)
    # Against the best phone, its range no longer depends on the model or the number of phones.
    relative = _of_own_phone(gop, segments) - gop.max(axis=1)
    return PhoneScores(segments, np.tile(relative[:, None], len(MEASURES)), gop.argmax(axis=1))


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

    def score(
        self, features: FloatArray, words: Sequence[str], lexicon: Lexicon, distractors: Lexicon | None = None
    ) -> PhoneScores:
        """`distractors` has known mispronunciations, whose phones join the graph of competitors."""
        model = self.model
        blocks = list(speech_blocks(features))
        logits = [model.machines.logits(model.vectors(block.run, block.part)) for block in blocks]
        scores = silence_scores(model, len(features))
        for block, block_logits in zip(blocks, logits):
            scores[block.rows] = model.couple(block_logits) + model.correction
        alignment = _align(scores, words, lexicon, model)
        segments = alignment.segments()
        gop = _gop(scores, segments, model.trans_model)

        paths = [alignment]
        if distractors and any(word in distractors.entries for word in words):
            with suppress(InputError):  # Distractors that are too long for the audio were not said.
                paths.append(_align(scores, words, Lexicon({**lexicon.entries, **distractors.entries}), model))
        lattice = self._phone_decoder.decode_scores([scores])
        posteriors, in_graph = phone_posteriors(lattice, paths, scores, model.trans_model)
        by_graph = posteriors[np.arange(len(features)), alignment.labels // POSITIONS]

        states = model.trans_model.states_of(alignment.labels)
        rivals = in_graph[:, model.trans_model.phone_of]
        table = machine_table(*model.machines.pairs, model.trans_model.size)
        by_frame = np.zeros(len(features))
        for block, block_logits in zip(blocks, logits):
            rows = block.rows
            by_frame[rows] = _posterior_among(block_logits, table[states[rows]] * rivals[rows])

        by_segment = self.segmental.log_posteriors(features, segments.bounds[:-1], segments.bounds[1:])
        measures = [
            _of_own_phone(gop, segments),
            np.log(_segment_means(np.column_stack([by_graph, by_frame]), segments) + _FLOOR),
            np.maximum(_of_own_phone(by_segment, segments), np.log(_FLOOR)),
        ]
        return PhoneScores(segments, np.column_stack(measures), gop.argmax(axis=1))


def _align(scores: FloatArray, words: Sequence[str], lexicon: Lexicon, model: AcousticModel) -> Alignment:
    graph = transcript_graph(words, lexicon, model.trans_model)
    return align_scores([scores], len(scores), graph, model.trans_model, model.natural_scale)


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
