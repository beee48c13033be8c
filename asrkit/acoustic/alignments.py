"""Alignments of a whole feature set: making and storing them, and how well each transcript fits its audio."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from operator import call
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import numpy as np

from asrkit.align.alignment import UNKNOWN, Alignment, Graph, align_scores, transcript_graph
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, score_blocks
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.io.labels.intervals import format_ctm
from asrkit.io.labels.placement import Place, write_recordings
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.lexicon import Lexicon, with_spellings
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.runtime.staging import Writer

T = TypeVar("T")
_MID_SILENCE = POSITIONS * SILENCE_ID + 1
_OUTLIER_DEVIATIONS = 4.0
_LEAST_SHORTFALL = 0.2


@dataclass(frozen=True)
class AlignmentSet:
    """Alignments by utterance, and the words to which their word indices point.

    `fits` has each utterance's fit (see `align_with_fit`), and `failures` the reason for each that has no alignment.
    An imported alignment has neither.
    """

    phones: tuple[str, ...]
    utterances: dict[str, Alignment]
    transcripts: Mapping[str, Sequence[str]]
    source: str = "the alignment"
    fits: Mapping[str, float] = field(default_factory=dict)
    failures: Mapping[str, str] = field(default_factory=dict)

    def labels_for(self, features: FeatureSet) -> IntArray:
        """A label for each frame of `features` [N]; UNKNOWN where there is none, and in blank frames."""
        labels = np.full(len(features.values), UNKNOWN, np.int32)
        for alignment, rows in self.aligned(features):
            labels[rows] = alignment.labels
        labels[blank(features.values)] = UNKNOWN
        if (labels == UNKNOWN).all():
            raise InputError(f"{self.source}: aligns no utterance of {features.source}. Align these features.")
        return labels

    def states_for(self, features: FeatureSet, trans_model: TransitionModel) -> IntArray:
        """The same as states of `trans_model`, which may have contexts, and may number its phones otherwise."""
        labels = self.labels_for(features)
        phones, positions = np.divmod(labels, POSITIONS)
        used = [self.phones[phone] for phone in np.flatnonzero(np.bincount(phones[labels >= 0]))]
        if unknown := [phone for phone in used if phone not in trans_model.ids]:
            raise InputError(f"{self.source}: has phones that the model lacks: {listing(unknown)}. Use one lexicon.")
        ids = np.array([trans_model.ids.get(phone, SILENCE_ID) for phone in self.phones])
        left, right = 0, 0
        if trans_model.contextual:
            contexts, word_edges = self.contexts_for(features)
            across_words = np.array([trans_model.across_words(phone) for phone in ids])
            left, right = np.where(word_edges, across_words[contexts], ids[contexts]).T
        return np.where(labels >= 0, trans_model.table[ids[phones], left, right, positions], UNKNOWN)

    def contexts_for(self, features: FeatureSet) -> tuple[IntArray, BoolArray]:
        """The phones before and after each frame's own [N, 2], and whether each is of another word [N, 2].

        Silence stands in at the edges.
        """
        contexts = np.zeros((len(features.values), 2), np.int16)
        word_edges = np.zeros(contexts.shape, bool)
        for alignment, rows in self.aligned(features):
            phones, words, bounds = alignment.segments()
            padded = np.pad(np.maximum(phones, SILENCE_ID), 1, constant_values=SILENCE_ID)
            neighbours = np.column_stack([padded[:-2], padded[2:]])
            changes = np.pad(np.diff(words) != 0, 1)
            edges = np.column_stack([changes[:-1], changes[1:]]) & (neighbours > SILENCE_ID)
            contexts[rows] = np.repeat(neighbours, np.diff(bounds), axis=0)
            word_edges[rows] = np.repeat(edges, np.diff(bounds), axis=0)
        return contexts, word_edges

    def aligned(self, features: FeatureSet) -> Iterator[tuple[Alignment, slice]]:
        """The alignment and the rows of each utterance of `features` that has one, or is a copy of one that has.

        Features made at another sample rate may have one frame more or less. It is left out.
        """
        for entry, start, stop in zip(features.entries, features.offsets, features.offsets[1:]):
            excerpt = None if entry.name in self.utterances else features.excerpts.get(entry.name)
            name = excerpt.original if excerpt else entry.name
            if name not in self.utterances:
                continue
            labels, words, _ = self.utterances[name]
            frames = max(excerpt.stop, len(labels)) if excerpt else stop - start
            if abs(len(labels) - frames) > 1:
                raise InputError(
                    f'{self.source}: has {len(labels)} frames of "{name}", where {features.source} has {frames}. '
                    "Align these features again."
                )
            if excerpt:
                sources = np.minimum(excerpt.source_frames(stop - start), len(labels) - 1)
                labels = np.where(sources < 0, _MID_SILENCE, labels[sources])  # A copy's padding is silence.
                words = np.where(sources < 0, -1, words[sources])
            shared = min(len(labels), stop - start)
            yield Alignment(labels[:shared], words[:shared]), slice(start, start + shared)

    def save(
        self,
        writer: Writer,
        textgrids: bool = False,
        places: Mapping[str, Place] | None = None,
        spellings: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """The timed words are written as in `spellings`, if given. Those with `places` are also in recording time."""
        transcripts = {name: self.transcripts.get(name, []) for name in self.utterances}
        labels, word_indices, _ = zip(*self.utterances.values())
        fits = {name: round(fit, 4) for name, fit in self.fits.items()}
        writer.meta.update(phones=self.phones, utterances=transcripts, fits=fits, failures=self.failures)
        writer.array("offsets", offsets_of([len(own) for own in labels]))
        writer.array("labels", np.concatenate(labels).astype(np.int32))
        writer.array("words", np.concatenate(word_indices).astype(np.int32))
        spellings = spellings or transcripts
        timed = {}
        for name, alignment in self.utterances.items():
            segments = alignment.segments()
            words = segments.word_intervals(spellings[name])
            timed[name] = {"words": words, "phones": segments.phone_intervals(self.phones)}
            if textgrids:
                writer.text(f"textgrids/{quote(name, safe='')}.TextGrid", format_textgrid(timed[name], 0))
        for tier in ("words", "phones"):
            writer.text(f"{tier}.ctm", format_ctm({name: tiers[tier] for name, tiers in timed.items()}))
        write_recordings(writer, timed, places or {}, textgrids)

    @classmethod
    def open(cls, path: Path) -> "AlignmentSet":
        artifact = open_artifact(path, "alignment")
        meta = artifact.meta
        labels, words = (
            np.split(artifact.array(name), artifact.array("offsets")[1:-1]) for name in ("labels", "words")
        )
        utterances = dict(zip(meta["utterances"], map(Alignment, labels, words)))
        fits, failures = meta.get("fits", {}), meta.get("failures", {})
        return cls(tuple(meta["phones"]), utterances, meta["utterances"], str(path), fits, failures)


@dataclass(frozen=True)
class Aligner:
    """A feature set with the graph of each utterance that can be aligned, ready for any model of those states."""

    features: FeatureSet
    transcripts: dict[str, list[str]]
    graphs: dict[int, Graph]
    failures: dict[str, str]

    @classmethod
    def of(
        cls,
        features: FeatureSet,
        transcripts: Mapping[str, Sequence[str]],
        lexicon: Lexicon,
        trans_model: TransitionModel,
        optional_silence: bool,
        tally: Tally | None = None,
    ) -> "Aligner":
        """Utterances that cannot be aligned are left out, and reported to `tally`."""
        trans_model.require(lexicon)
        if lexicon.has_pieces:
            lexicon = with_spellings(lexicon, transcripts.values(), Alphabet.of(lexicon))
        spelled = lexicon.spell_all(transcripts)
        graph_of = cache(lambda words: transcript_graph(words, lexicon, trans_model, optional_silence))
        graphs = {}
        failures = {}
        for utterance, entry in enumerate(features.entries):
            if entry.name in features.excerpts:
                continue
            if entry.name not in spelled:
                failures[entry.name] = "it has no transcript. Add one to the data directory's text."
                continue
            graph = graph_of(tuple(spelled[entry.name]))
            is_blank = blank(features.frames(utterance))
            frames = np.count_nonzero(~is_blank) if spelled[entry.name] else len(is_blank)  # Only words need speech.
            if frames >= graph.shortest:
                graphs[utterance] = graph
            else:
                failures[entry.name] = f"its {frames} frames are fewer than its transcript's {graph.shortest} states."
        _report(failures, len(graphs), tally)
        return cls(features, spelled, graphs, failures)

    def run(
        self, model: AcousticModel, executor: Executor, tally: Tally | None = None, label: str = ""
    ) -> AlignmentSet:
        """Align with any model, and measure each utterance's fit."""
        model.front_end.require(self.features.front_end, self.features.source)
        aligned, failures = self.map(partial(align_with_fit, model), executor, label)
        _report(failures, len(aligned), tally)
        alignments = {name: alignment for name, (alignment, _) in aligned.items()}
        fits = {name: fit for name, (_, fit) in aligned.items()}
        failures = self.failures | failures
        return AlignmentSet(model.trans_model.phones, alignments, self.transcripts, fits=fits, failures=failures)

    def map(
        self, align: Callable[[Graph, FloatArray], T], executor: Executor, label: str = ""
    ) -> tuple[dict[str, T], dict[str, str]]:
        """By name, what `align` gives for each utterance that it can align, and the reason for each that it cannot."""
        aligned: dict[str, T] = {}
        failures: dict[str, str] = {}
        for done, failed in executor.map(call, partial(self._align_run, align), self.features.runs(), label):
            aligned |= done
            failures |= failed
        return aligned, failures

    def _align_run(self, align: Callable[[Graph, FloatArray], T], run: range) -> tuple[dict[str, T], dict[str, str]]:
        aligned = {}
        failures = {}
        for utterance in filter(self.graphs.__contains__, run):
            name = self.features.entries[utterance].name
            try:
                aligned[name] = align(self.graphs[utterance], self.features.frames(utterance))
            except InputError as error:
                failures[name] = str(error)
        return aligned, failures


def _report(failures: Mapping[str, str], done: int, tally: Tally | None) -> None:
    if tally:
        tally.done = done
        for name, reason in failures.items():
            tally.skip(name, reason)


def align_with_fit(model: AcousticModel, graph: Graph, features: FloatArray) -> tuple[Alignment, float]:
    """The alignment, and its scaled log likelihood per frame of speech less that of each frame's best state."""
    best_scores = []

    def blocks() -> Iterator[FloatArray]:
        for block in score_blocks(model, features):
            best_scores.append(float(block.max(axis=1).sum()))
            yield block

    alignment = align_scores(blocks(), len(features), graph, model.trans_model, model.natural_scale)
    blank_frames = int(blank(features).sum())
    # The path waits out blank frames in silence's likeliest self-loop, which says nothing of the words.
    waiting = blank_frames * float(np.log(model.trans_model.stay[SILENCE_ID].max()))
    log_ratio = min(alignment.score - waiting - sum(best_scores), 0.0)
    return alignment, model.natural_scale * log_ratio / max(len(features) - blank_frames, 1)


def outliers(fits: Mapping[str, float]) -> list[tuple[str, float]]:
    """The utterances that fit far worse than the set's median, worst first, with their fits."""
    if not fits:
        return []
    values = np.array(list(fits.values()))
    median = np.median(values)
    deviation = 1.48 * np.median(np.abs(values - median))  # A standard deviation that outliers do not inflate.
    limit = median - max(_OUTLIER_DEVIATIONS * deviation, _LEAST_SHORTFALL)
    return sorted(((name, fit) for name, fit in fits.items() if fit < limit), key=lambda item: item[1])


def rows_by_label(labels: IntArray, count: int) -> list[IntArray]:
    """For each label below `count`, its rows in `labels` [N], in order. Negative labels are left out."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count)))[1:]


def phone_bigram(sequences: Iterable[IntArray], phones: int, smoothing: float) -> FloatArray:
    """The probability [P, P] of the column's phone after the row's. `smoothing` is added to every count."""
    counts = np.full((phones, phones), smoothing)
    for sequence in sequences:
        known = (sequence[:-1] >= 0) & (sequence[1:] >= 0)
        np.add.at(counts, (sequence[:-1][known], sequence[1:][known]), 1)
    return counts / counts.sum(axis=1, keepdims=True)
