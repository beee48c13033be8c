"""Alignments of a whole feature set: making them, importing them, and storing them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import call
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import numpy as np

from asrkit.acoustic.fit import align_with_fit
from asrkit.align.alignment import UNKNOWN, Alignment, Graph, transcript_graph
from asrkit.features.frames import blank, to_frames
from asrkit.features.store import Excerpt, FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.io.labels.intervals import Interval, format_ctm
from asrkit.io.labels.placement import Place, write_recordings
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.lexicon.alphabet import Alphabet, with_spellings
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.runtime.staging import Writer

T = TypeVar("T")
_MID_SILENCE = POSITIONS * SILENCE_ID + 1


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
        """The alignment and the rows of each utterance of `features` that has an alignment.

        Features made at another sample rate may have one frame more or less. It is left out.
        """
        for entry, start, stop in zip(features.entries, features.offsets, features.offsets[1:]):
            excerpt = features.excerpts.get(entry.name)
            if excerpt and excerpt.original in self.utterances:
                yield self._of_copy(excerpt, stop - start, features), slice(start, stop)
            if entry.name not in self.utterances:
                continue
            alignment = self.utterances[entry.name]
            if abs(len(alignment.labels) - (stop - start)) > 1:
                raise InputError(
                    f'{self.source}: has {len(alignment.labels)} frames of "{entry.name}", where {features.source} '
                    f"has {stop - start}. Align these features again."
                )
            frames = min(len(alignment.labels), stop - start)
            shared = alignment._replace(labels=alignment.labels[:frames], words=alignment.words[:frames])
            yield shared, slice(start, start + frames)

    def _of_copy(self, excerpt: Excerpt, frames: int, features: FeatureSet) -> Alignment:
        """The original's labels at the copy's frames. Its padding is silence."""
        original = self.utterances[excerpt.original]
        if excerpt.stop > len(original.labels) + 1:
            raise InputError(
                f'{self.source}: has {len(original.labels)} frames of "{excerpt.original}", where {features.source} '
                "has more. Align the same audio again."
            )
        sources = np.minimum(excerpt.source_frames(frames), len(original.labels) - 1)
        is_padding = sources < 0
        labels = np.where(is_padding, _MID_SILENCE, original.labels[sources])
        words = np.where(is_padding, -1, original.words[sources])
        return Alignment(labels, words)

    def save(
        self,
        writer: Writer,
        textgrids: bool = False,
        places: Mapping[str, Place] | None = None,
        spellings: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """The timed words are written as in `spellings`, if given. Those with `places` are also in recording time."""
        transcripts = {name: self.transcripts.get(name, []) for name in self.utterances}
        labels = [alignment.labels for alignment in self.utterances.values()]
        word_indices = [alignment.words for alignment in self.utterances.values()]
        writer.meta["phones"] = self.phones
        writer.meta["utterances"] = transcripts
        writer.meta["fits"] = {name: round(fit, 4) for name, fit in self.fits.items()}
        writer.meta["failures"] = self.failures
        writer.array("offsets", offsets_of([len(utterance) for utterance in labels]))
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
        transcripts = artifact.meta["utterances"]
        offsets = artifact.array("offsets")
        labels = artifact.array("labels")
        word_indices = artifact.array("words")
        utterances = {}
        for name, start, stop in zip(transcripts, offsets, offsets[1:]):
            utterances[name] = Alignment(labels[start:stop], word_indices[start:stop])
        return cls(
            phones=tuple(artifact.meta["phones"]),
            utterances=utterances,
            transcripts=transcripts,
            source=str(path),
            fits=artifact.meta.get("fits", {}),
            failures=artifact.meta.get("failures", {}),
        )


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
        graphs = {}
        failures = {}
        for utterance, entry in enumerate(features.entries):
            if entry.name in features.excerpts:
                continue
            if entry.name not in spelled:
                failures[entry.name] = "it has no transcript. Add one to the data directory's text."
                continue
            graph = transcript_graph(spelled[entry.name], lexicon, trans_model, optional_silence)
            is_blank = blank(features.frames(utterance))
            frames = np.count_nonzero(~is_blank) if spelled[entry.name] else len(is_blank)  # Only words need speech.
            if frames >= graph.shortest:
                graphs[utterance] = graph
            else:
                failures[entry.name] = f"its {frames} frames are fewer than its transcript's {graph.shortest} states."
        _report(failures, tally)
        return cls(features, spelled, graphs, failures)

    def run(
        self, model: AcousticModel, executor: Executor, tally: Tally | None = None, label: str = ""
    ) -> AlignmentSet:
        """Align with any model, and measure each utterance's fit."""
        model.front_end.require(self.features.front_end, self.features.source)
        aligned, failures = self.map(partial(align_with_fit, model), executor, label)
        _report(failures, tally)
        if tally:
            tally.done = len(aligned)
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
        align_run = partial(self._align_run, align)
        for done, failed in executor.map(call, align_run, self.features.runs(), label):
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


def _report(failures: Mapping[str, str], tally: Tally | None) -> None:
    if tally:
        for name, reason in failures.items():
            tally.skip(name, reason)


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


def from_intervals(items: Sequence[Interval], ids: Mapping[str, int], frames: int, speed: float = 1.0) -> Alignment:
    """Labels from timed phones, each divided evenly among its three positions. Gaps are UNKNOWN.

    `speed` is how much faster the frames' audio is played than the audio that was timed.
    """
    labels = np.full(frames, UNKNOWN, np.int32)
    for item in items:
        start = to_frames(item.start / speed)
        stop = to_frames(item.end / speed)
        centres = np.arange(stop - start) + 0.5
        positions = (POSITIONS * centres / max(stop - start, 1)).astype(int)
        frames_left = max(frames - start, 0)
        labels[start:stop] = POSITIONS * ids[item.label] + positions[:frames_left]
    return Alignment(labels, np.full(frames, -1, np.int32))
