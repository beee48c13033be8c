"""The verifier: confidence measures (Bolaños, 2008, section 3.2), and SVMs that turn them into probabilities.

Most compare the recognised phones with all other phones, and so mean the same under any grammar. Only the lattice's
posteriors depend on the grammar, and they can speak against a word but never for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from asrkit.align.alignment import Alignment, Graph, align_scores, transcript_graph
from asrkit.decoder.lattice import Lattice
from asrkit.hmm.model import AcousticModel, FrameFit
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.detector import Detector

_LATTICE_BEAM = 8.0
_FLATTENING = 0.3
_SURE = 1e-3
_LARGEST_MARGIN = 4.0
_BESIDE_FRAMES = 25
# The first columns of a word's vector.
GAP, MARGIN, WORST_MARGIN, LOG_PHONES = range(4)

# What stands in for the SVMs in a bundle that has none.
_PASSABLE_GAP = -0.95
_GAP_SLOPE = 6.0
_UNEXPLAINED_SLOPES = np.array([2.5, 0.5])


class Measures(NamedTuple):
    """A vector for each word [W, D], and one for the whole sentence."""

    words: FloatArray
    sentence: FloatArray


@dataclass(frozen=True)
class Measurer:
    """Measures the best paths of one model's lattices, whose words are in `lexicon`."""

    model: AcousticModel
    lexicon: Lexicon
    _graphs: dict[str, Graph] = field(default_factory=dict, init=False)

    @cached_property
    def _labels(self) -> TransitionModel:
        """A transition model whose states are the columns of a fit's gaps."""
        trans_model = self.model.trans_model
        return replace(TransitionModel.monophones(trans_model.phones), stay=trans_model.stay)

    def align(self, words: Sequence[str], fit: FrameFit) -> Alignment:
        """The alignment of a whole utterance, with optional silence."""
        return self._align(transcript_graph(words, self.lexicon, self._labels), fit.gaps.astype(np.float32))

    def _align(self, graph: Graph, gaps: FloatArray) -> Alignment:
        return align_scores([gaps / np.float32(self.model.natural_scale)], len(gaps), graph, self._labels, 1.0)

    def measure(self, lattice: Lattice, fit: FrameFit) -> Measures | None:
        """None if the best path has no words."""
        lattice = lattice.pruned(_LATTICE_BEAM)
        arcs = lattice.best_arcs()
        arcs = arcs[lattice.words[arcs] >= 0]
        if not len(arcs):
            return None
        starts = lattice.frames[lattice.starts[arcs]]
        stops = lattice.frames[lattice.ends[arcs]]
        spans = list(map(slice, starts.tolist(), stops.tolist()))
        unexplained = fit.speechlike
        for span in spans:
            unexplained[span] = 0

        rows = []
        for word, span in zip(lattice.words[arcs].tolist(), spans):
            gaps = fit.gaps[span].astype(np.float32)
            rows.append(self._of_word(lattice.vocabulary[word], gaps, _around(unexplained, span.start, span.stop)))
        # Unlike the labels' gaps, the path's own score knows the phones' contexts.
        best_totals = np.array([fit.best[span].sum(dtype=np.float64) for span in spans])
        path_gaps = self.model.natural_scale * (lattice.acoustic[arcs] - best_totals) / (stops - starts)
        flat = replace(lattice, acoustic=_FLATTENING * lattice.acoustic, language=_FLATTENING * lattice.language)
        doubts = np.log(1 + _SURE - np.column_stack([lattice.confidences(arcs), flat.confidences(arcs)]))
        own = np.column_stack([rows, _compressed(path_gaps), doubts])
        around = _around(unexplained, spans[0].start, spans[-1].stop)
        spoken = np.vstack([fit.gaps[span] for span in spans]).astype(np.float32)
        sentence = _of_sentence(own, spoken, around, float(unexplained.sum()))
        return Measures(_in_context(own), sentence)

    def _of_word(self, word: str, gaps: FloatArray, unexplained: float) -> list[float]:
        """From the gaps [T, 3P] of the word's frames, and the speech that is left to silence beside it."""
        if word not in self._graphs:
            self._graphs[word] = transcript_graph([word], self.lexicon, self._labels, optional_silence=False)
        if len(gaps) < self._graphs[word].shortest:  # The search skipped states.
            gaps = np.repeat(gaps, 2, axis=0)
        alignment = self._align(self._graphs[word], gaps)
        phones, _, bounds = alignment.segments()
        lengths = np.diff(bounds)
        frame_gaps = gaps[np.arange(len(gaps)), alignment.labels]
        phone_gaps = np.add.reduceat(frame_gaps, bounds[:-1]) / lengths

        # A phone's margin is its lead over the best other phone, both taken over its whole segment.
        by_phone = gaps.reshape(len(gaps), -1, POSITIONS).max(axis=2)
        rivals = np.add.reduceat(by_phone, bounds[:-1]) / lengths[:, None]
        own = rivals[np.arange(len(phones)), phones]
        rivals[np.arange(len(phones)), phones] = -np.inf
        margins = np.minimum(own - rivals.max(axis=1), _LARGEST_MARGIN)
        return [
            _compressed(frame_gaps.mean()),
            margins.mean(),
            margins.min(),
            np.log(len(phones)),
            np.log1p(unexplained),
            _compressed(phone_gaps.mean()),
            _compressed(phone_gaps.min()),
            _compressed(frame_gaps.sum()),
            margins @ lengths / len(gaps),
            margins[lengths.argmax()],
            (margins > 0).mean(),
            np.log(lengths).mean(),
            (lengths <= POSITIONS + 1).mean(),
        ]


def _around(unexplained: FloatArray, start: int, stop: int) -> float:
    """The sum within and beside some frames."""
    return float(unexplained[max(start - _BESIDE_FRAMES, 0) : stop + _BESIDE_FRAMES].sum())


def _compressed(gaps: FloatArray | float) -> Any:
    """Bad fits vary far more than good ones, and it is the good ones that must be told apart."""
    return np.sign(gaps) * np.sqrt(np.abs(gaps))


def _in_context(own: FloatArray) -> FloatArray:
    """Add the gaps of each word's neighbours, and the sentence's mean gap and margin. Errors come in runs."""
    padded = np.pad(own[:, GAP], 1, "edge")
    neighbours = np.minimum(padded[:-2], padded[2:])
    sentence = np.broadcast_to(own[:, [GAP, MARGIN]].mean(axis=0), (len(own), 2))
    return np.column_stack([own, neighbours, sentence, np.full(len(own), np.log(len(own)))]).astype(np.float32)


def _of_sentence(own: FloatArray, gaps: FloatArray, around: float, anywhere: float) -> FloatArray:
    """The words' vectors averaged over their phones, the worst word, and the speech that no word accounts for.

    Such speech far from the words may be someone else's. It counts only against a sentence that may fit by chance.
    The `gaps` [T, 3P] of the words' frames show how many labels come close to the best, as many do in a strange noise.
    """
    phones = np.exp(own[:, LOG_PHONES])
    mean = phones @ own / phones.sum()
    worst = own[:, [GAP, MARGIN, WORST_MARGIN]].min(axis=0)
    vagueness = np.log(np.exp(gaps).sum(axis=1)).mean()
    whole = [vagueness, np.log(phones.sum()), np.log1p(around)]
    shares = [np.sqrt(around / len(gaps)), np.log1p(anywhere) / phones.sum()]
    return np.concatenate([mean, worst, whole, shares]).astype(np.float32)


@dataclass(frozen=True)
class Verifier:
    """One machine for whether a word is right, and one for whether at least four words in five of a sentence are."""

    words: Detector
    sentences: Detector

    @property
    def surely_wrong(self) -> float:
        """The log odds of a word on the wrong edge of the margin. With a small dev set, they hardly go lower."""
        machines = self.words.machines
        return float(machines.intercept[0] - machines.slope[0])

    def save(self, writer: Writer) -> None:
        self.words.save(writer.part("words"))
        self.sentences.save(writer.part("sentences"))

    @classmethod
    def within(cls, folder: Folder) -> "Verifier | None":
        """The verifier of a tuning, or of a bundle's pass, if it has one."""
        if not folder.has("verifier"):
            return None
        part = folder.part("verifier")
        return cls(Detector.load(part.part("words")), Detector.load(part.part("sentences")))


@dataclass(frozen=True)
class Verification(Measurer):
    """Without a `verifier`, words keep the lattice's posteriors, and the sentence's confidence is a guess."""

    verifier: Verifier | None

    def apply(self, lattice: Lattice, fit: FrameFit) -> tuple[list[Interval], float]:
        """The best path's entries with their confidences, and the sentence's."""
        entries = lattice.intervals()
        measures = self.measure(lattice, fit)
        if not measures:
            return entries, 0.0
        if not self.verifier:
            unexplained = measures.sentence[-2:] @ _UNEXPLAINED_SLOPES
            return entries, float(_probability(_GAP_SLOPE * (measures.sentence[GAP] - _PASSABLE_GAP) - unexplained))
        by_entry = _probability(self.verifier.words.log_odds(measures.words)).tolist()
        (sentence,) = _probability(self.verifier.sentences.log_odds(measures.sentence[None])).tolist()
        return [entry._replace(score=score) for entry, score in zip(entries, by_entry)], sentence


def _probability(log_odds: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
