"""Rescoring a first pass with segmental SVMs (Ganapathiraju et al., 2000, section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.align.alignment import Segments, align_scores, transcript_graph
from asrkit.decoder.lattice import Hypothesis
from asrkit.decoder.options import SearchOptions
from asrkit.decoding.decode import Recognition, errors_of, read_nbest, record_dev_errors, save_recognitions
from asrkit.decoding.lang import Lang
from asrkit.decoding.options import RescoreOptions
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores, speech_before
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.pieces import join_intervals
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import Writer
from asrkit.scoring.errors import WordErrors

_TYPICAL_PHONE_FRAMES = 10
_LONGEST_REVISED_FRAMES = 6000


class Candidate(NamedTuple):
    """A hypothesis with its times, and its score under each model."""

    words: list[Interval]
    first_pass: float
    segmental: float


def _best_of(candidates: Sequence[Candidate], weight: float) -> list[Interval]:
    return max(candidates, key=lambda one: one.first_pass + weight * one.segmental).words


@dataclass(frozen=True)
class Rescorer:
    """`model` finds the segments, as the first pass's `search` would. `settings` has the segmentation and weight."""

    model: AcousticModel
    segmental: SegmentalSvm
    lang: Lang
    search: SearchOptions
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        if self.model.trans_model.phones != self.segmental.phones:
            raise InputError(
                "the segmental model and the acoustic model have different phones. Train them on one lexicon."
            )

    def revise(self, features: FloatArray, result: Recognition) -> Recognition:
        """The best of a first pass's hypotheses. Words that it keeps keep their confidences."""
        if not result.nbest or len(features) > _LONGEST_REVISED_FRAMES:
            return result
        best = _best_of(self.candidates(features, result.nbest), self.settings["weight"])
        confidences = {(word.label, round(word.start, 1)): word.score for word in result.words}
        words = [word._replace(score=confidences.get((word.label, round(word.start, 1)))) for word in best]
        return result._replace(words=words)

    def candidates(self, features: FloatArray, nbest: Sequence[Hypothesis]) -> list[Candidate]:
        """The hypotheses of one utterance's features [T, D] that can be given segments, with those scored."""
        scores = all_scores(self.model, features)
        if self.settings["segmentation"] == "first-pass":
            best = self._align(scores, nbest[0].words)
            segmented = [(one, own) for one in nbest if (own := self._relabel(best, nbest[0].words, one.words))]
        else:
            segmented = [(one, self._align(scores, one.words)) for one in nbest]
        totals = self._segmental_scores(features, [segments for _, segments in segmented])
        return [
            Candidate(join_intervals(segments.word_intervals(hypothesis.words)), hypothesis.score, total)
            for (hypothesis, segments), total in zip(segmented, totals)
        ]

    def _align(self, scores: FloatArray, words: Sequence[str]) -> Segments:
        trans_model = self.model.trans_model
        graph = transcript_graph(words, self.lang.lexicon, trans_model, self.search.optional_silence)
        return align_scores([scores], len(scores), graph, trans_model, self.model.natural_scale).segments()

    def _relabel(self, segments: Segments, old: Sequence[str], new: Sequence[str]) -> Segments | None:
        """The same segments with the phones of `new`, if each word has as many as the one that it replaces."""
        if len(old) != len(new):
            return None
        phones = segments.phones.copy()
        for index, word in enumerate(new):
            if word == old[index]:
                continue
            own = segments.words == index
            fitting = [variant for variant in self.lang.lexicon.entries[word] if len(variant) == own.sum()]
            if not fitting:
                return None
            phones[own] = [self.model.trans_model.ids.get(phone, SILENCE_ID) for phone in fitting[0]]
        return segments._replace(phones=phones)

    def _segmental_scores(self, features: FloatArray, segmentations: list[Segments]) -> list[float]:
        """For each segmentation, the sum over its segments of their phones' log posteriors."""
        starts = np.concatenate([one.bounds[:-1] for one in segmentations])
        ends = np.concatenate([one.bounds[1:] for one in segmentations])
        phones = np.concatenate([one.phones for one in segmentations])
        # Hypotheses share most of their segments, and each is classified once.
        distinct, index = np.unique(np.stack([starts, ends]), axis=1, return_inverse=True)
        log_posteriors = self.segmental.log_posteriors(features, *distinct)[index, phones]
        # Weighted by frames of speech, so that a hypothesis gains nothing from having fewer segments.
        elapsed = speech_before(features)
        weighted = log_posteriors * (elapsed[ends] - elapsed[starts]) / _TYPICAL_PHONE_FRAMES
        stops = np.cumsum([len(one.phones) for one in segmentations])
        return [float(part.sum()) for part in np.split(weighted, stops[:-1])]


def write_rescored(
    model: AcousticModel,
    segmental: SegmentalSvm,
    lang: Lang,
    features: FeatureSet,
    first_pass: Path,
    options: RescoreOptions,
    executor: Executor,
    out: Writer,
) -> str:
    """Rescore a decode's N-best lists into an artifact, under the best of the weights. The smallest wins a draw."""
    decode = open_artifact(first_pass, "decode")
    nbest = read_nbest(decode)
    searched = decode.manifest["options"]
    settings = {"segmentation": options.segmentation, "nbest": searched["nbest"]}
    rescorer = Rescorer(model, segmental, lang, SearchOptions.among(searched), settings)
    model.front_end.require(features.front_end, features.source)
    segmental.front_end.require(features.front_end, features.source)
    names = [entry.name for entry in features.entries]
    if new := [name for name in names if name not in nbest]:
        raise InputError(f'{features.source}: "{new[0]}" is not in the first pass. Give the features that it decoded.')
    utterances = [(features.frames(u), nbest[name]) for u, name in enumerate(names)]
    candidates = list(executor.map(lambda _, one: rescorer.candidates(*one), None, utterances, "Rescoring"))

    def error_rate(weight: float) -> float:
        hypotheses = {name: [word.label for word in _best_of(own, weight)] for name, own in zip(names, candidates)}
        return WordErrors.of(features.transcripts(), hypotheses, lang.normaliser).wer

    weight = min(sorted(options.weight), key=error_rate) if len(options.weight) > 1 else options.weight[0]
    recognitions = {name: Recognition(_best_of(own, weight)) for name, own in zip(names, candidates)}
    out.meta["rescoring"] = {"weight": weight} | settings
    return f"weight {weight:g}; {save_recognitions(recognitions, lang.normaliser, features, out)}"


def rescoring_of(rescored: Path) -> dict[str, Any]:
    """The weight, segmentation and list length of an earlier rescoring."""
    settings = open_artifact(rescored, "decode").meta.get("rescoring")
    if not settings:
        raise InputError(f"{rescored}: was not rescored. Give an output of `asrkit rescore`.")
    return settings


def write_rescorer(segmental: Path, rescored: Path, part: Writer, bundle: Writer) -> str:
    """Store a segmental model as a part of a bundle, with the settings and the dev error rate of a rescoring."""
    settings = rescoring_of(rescored)
    part.include(open_artifact(segmental, "segmental model"))
    part.meta.update(settings)
    decode = open_artifact(rescored)
    score = decode.meta.get("score", {})
    bundle.meta.update(dev_wer=score.get("wer"), dev_cer=score.get("cer"))
    if score:
        record_dev_errors(errors_of(decode), bundle)
    return f"rescores {settings['nbest']} hypotheses with weight {settings['weight']:g}"
