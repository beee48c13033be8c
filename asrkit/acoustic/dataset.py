"""Frame datasets: a balanced sample of each state's frames, spliced, with folds that keep speakers apart."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, rows_by_label
from asrkit.acoustic.options import DatasetOptions
from asrkit.features.frames import Frames
from asrkit.features.frontend import FrontEnd
from asrkit.features.splicing import Splicer, discriminant_projection
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores, speech_before
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.io.kaldi.datadir import original
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks, offsets_of, sample
from asrkit.runtime.artifacts import open_artifact, source_of
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.limits import require_memory
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.svm.problems import Samples

_FRAMES_FOR_LDA = 200_000
_WIDEST_LDA = 1500
_FRAMES_PER_DIMENSION = 12  # With about so few, LDA parts its own frames far better than any others.
_MOST_SHRINKAGE = 2.0
_FRAMES_PER_BLOCK = 5000
_LOWEST_SHARE = 15  # With fewer frames, a state could be missing from a fold.


@dataclass(frozen=True)
class Dataset:
    """`contexts` [N, 2] has the phones on each side of a sample's own, and `word_edges` those of other words.

    `rows` [N] has each sample's frame in the features that it was just made from.
    """

    samples: Samples
    contexts: IntArray
    trans_model: TransitionModel
    front_end: FrontEnd
    splicer: Splicer
    word_edges: BoolArray | None = None
    rows: IntArray | None = None

    def with_word_positions(self) -> "Dataset":
        """With the contexts of a transition model that has word positions."""
        if self.word_edges is None:
            raise InputError("the dataset does not record where words end. Make it again with `asrkit dataset`.")
        return replace(self, contexts=self.contexts + len(self.trans_model.phones) * self.word_edges)

    def describe(self) -> str:
        frames, dimensions = self.samples.x.shape
        sizes = self.samples.counts[self.samples.counts > 0]
        return (
            f"{frames} of {int(self.trans_model.counts.sum())} frames, {dimensions} dimensions; "
            f"{len(sizes)} states with {sizes.min()} to {sizes.max()} frames"
        )

    def save(self, writer: Writer, refer: bool = False) -> None:
        """With `refer`, the vectors are not stored, but spliced again when the dataset is opened."""
        vectors = {"rows": self.rows} if refer else {"x": self.samples.x}
        labels = {"offsets": self.samples.offsets, "folds": self.samples.folds, "contexts": self.contexts}
        for name, values in (vectors | labels | {"word_edges": self.word_edges}).items():
            if values is not None:
                writer.array(name, values)
        for part in (self.front_end, self.trans_model, self.splicer):
            part.save(writer)

    @classmethod
    def open(cls, path: Path) -> "Dataset":
        artifact = open_artifact(path, "dataset")
        splicer = Splicer.load(artifact)
        if artifact.has("rows"):
            x = _splice(FeatureSet.open(source_of(artifact)), artifact.array("rows"), splicer)
        else:
            x = artifact.array("x")
        samples = Samples(x, artifact.array("offsets"), artifact.array("folds"))
        word_edges = artifact.array("word_edges") if artifact.has("word_edges") else None
        trans_model = TransitionModel.load(artifact)
        return cls(samples, artifact.array("contexts"), trans_model, FrontEnd.load(artifact), splicer, word_edges)


def speaker_folds(features: FeatureSet, folds: int, seed: int) -> IntArray:
    """A fold for each utterance: by speaker, or by utterance where there are too few speakers.

    Neighbouring frames are near copies, and so are a speaker's sped-up and noisy versions: they must share a fold.
    """
    groups = [original(entry.speaker) for entry in features.entries]
    if len(set(groups)) < folds:
        groups = [original(entry.name) for entry in features.entries]
    names, group_of = np.unique(groups, return_inverse=True)
    group_folds = np.random.default_rng(seed).permutation(len(names)) % folds
    return group_folds[group_of].astype(np.int8)


def make_dataset(
    features: FeatureSet,
    alignments: AlignmentSet,
    options: DatasetOptions,
    hard_for: AcousticModel | None,
    executor: Executor,
    splicer: Splicer | None = None,
) -> Dataset:
    """With the model `hard_for`, part of each capped state is the frames on which that model's margin is smallest.

    A `splicer` takes the place of the options' context and LDA.
    """
    labels = alignments.labels_for(features)
    trans_model = TransitionModel.monophones(alignments.phones, options.states_per_phone).counted(labels)
    states = trans_model.states_of(labels)
    rng = np.random.default_rng(options.seed)

    cap = _cap(trans_model, options)
    margins = _margins(hard_for, features, states, trans_model, executor) if hard_for else None
    chosen = [_choose(rows, cap, margins, options.hard_share, rng) for rows in rows_by_label(states, trans_model.size)]
    rows = np.concatenate(chosen)

    contexts, word_edges = alignments.contexts_for(features)
    if not splicer:
        some = np.sort(rows[sample(len(rows), _FRAMES_FOR_LDA, rng)])
        classes = states[some]
        if options.lda_contexts:  # A class is then a state together with the nearer neighbouring phone.
            neighbours = np.where(labels[some] % POSITIONS == 0, *contexts[some].T)
            _, classes = np.unique(classes * len(alignments.phones) + neighbours, return_inverse=True)
        splicer = _fit_splicer(features, some, classes, options)
    x = _splice(features, rows, splicer)
    offsets = offsets_of([len(state_rows) for state_rows in chosen])
    samples = Samples(x, offsets, _frame_folds(features, rows, offsets, options))
    return Dataset(samples, contexts[rows], trans_model, features.front_end, splicer, word_edges[rows], rows)


@dataclass(frozen=True)
class _Narrowed:
    """Reads like the product of `frames` [T, D] and `matrix` [D, d]."""

    frames: Frames
    matrix: FloatArray

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.matrix.shape[1]

    def __getitem__(self, rows: IntArray) -> FloatArray:
        return self.frames[rows] @ self.matrix


def _fit_splicer(features: FeatureSet, rows: IntArray, classes: IntArray, options: DatasetOptions) -> Splicer:
    """With any LDA, learned on `rows` [N] and their `classes` [N].

    Wide frames are first narrowed one by one, since LDA costs the cube of the width. The result is still one matrix.
    Few frames get more shrinkage than the options ask for, or new frames would fall outside the kernels' reach.
    """
    if not options.lda:
        return Splicer(options.context)

    def learn(context: tuple[int, ...], narrowing: FloatArray | None, dimensions: int) -> FloatArray:
        parts = list(blocks(len(rows), _FRAMES_PER_BLOCK))
        frames = features.values if narrowing is None else _Narrowed(features.values, narrowing)
        vectors = (Splicer(context).across(frames, features.run_offsets, rows[part]) for part in parts)
        batches = zip(vectors, (classes[part] for part in parts))
        return discriminant_projection(batches, classes.max() + 1, dimensions, shrinkage)

    width = features.values.shape[1]
    scarcity = _FRAMES_PER_DIMENSION * min(width * len(options.context), _WIDEST_LDA) / len(rows)
    shrinkage = max(options.lda_shrinkage, min(scarcity**2, _MOST_SHRINKAGE))
    narrowing = np.eye(width, dtype=np.float32)
    if width * len(options.context) > _WIDEST_LDA and len(options.context) > 1:
        narrowing = learn((0,), None, max(_WIDEST_LDA, options.lda) // len(options.context))
    spliced = narrowing.shape[1] * len(options.context)
    if options.lda > spliced:
        log.info("lda is %d, but the spliced frames have %d dimensions, so all are kept", options.lda, spliced)
    projection = learn(options.context, narrowing, min(options.lda, spliced))
    return Splicer(options.context, np.vstack([narrowing @ one for one in np.split(projection, len(options.context))]))


def _cap(trans_model: TransitionModel, options: DatasetOptions) -> int:
    """The most frames that a state may have."""
    cap = options.cap
    if options.total:
        share = options.total // int(np.count_nonzero(trans_model.counts))
        cap = min(cap, max(share, _LOWEST_SHARE))
    if options.balance == "capped":
        return cap
    counts = np.where(trans_model.counts > 0, trans_model.counts, np.inf)
    cap = min(cap, int(counts.min()))
    kept_share = np.minimum(trans_model.counts, cap).sum() / trans_model.counts.sum()
    rarest = f"{trans_model.state_names[counts.argmin()]} has {counts.min():.0f}"
    message = "strict balancing keeps %d frames a state, as %s, and throws away %.1f%% of the frames"
    log.warning(message, cap, rarest, 100 * (1 - kept_share))
    return cap


def _choose(
    rows: IntArray, cap: int, margins: FloatArray | None, hard_share: float, rng: np.random.Generator
) -> IntArray:
    """At most `cap` of a state's rows: the hardest, if there are `margins`, and then a random sample."""
    if margins is None or len(rows) <= cap:
        return rows[sample(len(rows), cap, rng)]
    hardest_first = rows[np.argsort(margins[rows], kind="stable")]
    hard, rest = np.split(hardest_first, [int(hard_share * cap)])
    sampled = rest[sample(len(rest), cap - len(hard), rng)]
    return np.sort(np.append(hard, sampled))


def _margins(
    model: AcousticModel, features: FeatureSet, states: IntArray, trans_model: TransitionModel, executor: Executor
) -> FloatArray:
    """How far each frame's own state is ahead of its best rival [N]."""
    model.front_end.require(features.front_end, features.source)
    if model.trans_model.phones != trans_model.phones or model.trans_model.size != trans_model.size:
        raise UsageError("hard-for needs a context-independent model with the alignment's states. Give another model.")

    def utterance_margins(_: None, utterance: int) -> FloatArray:
        scores = all_scores(model, features.frames(utterance))
        frames = np.arange(len(scores))
        true_states = states[features.offsets[utterance] : features.offsets[utterance + 1]]
        true_scores = scores[frames, true_states]
        scores[frames, true_states] = -np.inf
        return true_scores - scores.max(axis=1)

    margins = executor.local.map(utterance_margins, None, range(len(features)), "Finding hard frames")
    return np.concatenate(list(margins))


def _splice(features: FeatureSet, rows: IntArray, splicer: Splicer) -> FloatArray:
    """The vectors of the frames `rows`."""
    values = features.values
    dimensions = splicer.dimensions(values.shape[1])
    require_memory(4 * len(rows) * dimensions, f"a dataset of {len(rows)} frames", "Lower --cap, or set --lda.")
    x = np.empty((len(rows), dimensions), np.float32)
    in_time_order = np.argsort(rows)  # Then a block's frames share most of their neighbours.
    for part in blocks(len(rows), _FRAMES_PER_BLOCK):
        x[in_time_order[part]] = splicer.across(values, features.run_offsets, rows[in_time_order[part]])
    return x


def _frame_folds(features: FeatureSet, rows: IntArray, offsets: IntArray, options: DatasetOptions) -> IntArray:
    """A fold for each of `rows` [N]. `offsets` has the boundaries of the states among them."""
    utterances = np.searchsorted(features.offsets, rows, "right") - 1
    folds = speaker_folds(features, options.folds, options.seed)[utterances]
    if len(np.unique(folds)) < 2:  # One long recording: fold by stretches of it.
        elapsed = speech_before(features.values)
        return (elapsed[rows] * options.folds // elapsed[-1]).astype(np.int8)

    # A state in one fold only could not be calibrated, and a word with few recordings often is. Deal those out.
    _, recording_of = np.unique([original(entry.name) for entry in features.entries], return_inverse=True)
    for start, stop in pairwise(offsets):
        if len(np.unique(folds[start:stop])) == 1:
            recordings, numbers = np.unique(recording_of[utterances[start:stop]], return_inverse=True)
            if len(recordings) > 1:
                folds[start:stop] = numbers % options.folds
    return folds
