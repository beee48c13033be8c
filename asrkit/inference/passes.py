"""Normalised features through a bundle's decoding passes, and its rescorer."""

from collections.abc import Mapping, Sequence

import numpy as np

from asrkit.decoding.adapting import adapt_to_first_pass
from asrkit.decoding.decode import Recognition, decode_all, warn_of_unfinished
from asrkit.decoding.rescoring import best_of
from asrkit.features.store import FeatureSet
from asrkit.formats.intervals import Interval
from asrkit.inference.bundle import Bundle, Pass
from asrkit.inference.strays import command_frames
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.executor import Executor
from asrkit.search.options import OutputOptions

Transcripts = Mapping[str, Sequence[str]]
_LONGEST_RESCORED_FRAMES = 6000


def recognise(bundle: Bundle, features: FeatureSet, known: Transcripts, executor: Executor) -> dict[str, Recognition]:
    """The words of each utterance, before any mapping. Those in `known` are not decoded, but help adaptation."""
    decoded = _without(features, known)
    results = _decode(bundle, bundle.passes[0], decoded, executor)
    for step in bundle.passes[1:]:
        hypotheses = {name: result.labels for name, result in results.items()}
        adapted = _adapt(bundle, step, features, {**known, **hypotheses}, executor)
        decoded = _without(adapted, known)
        results = _decode(bundle, step, decoded, executor)
    if bundle.drops_strays:
        results |= _without_strays(bundle, decoded, results, executor)
    if not bundle.rejects:
        warn_of_unfinished(results)
    return {name: _rescore(bundle, decoded.frames(u), result) for u, (name, result) in enumerate(results.items())}


def _without(features: FeatureSet, known: Transcripts) -> FeatureSet:
    if not known:
        return features
    return features.subset([u for u, entry in enumerate(features.entries) if entry.name not in known])


def _decode(bundle: Bundle, step: Pass, features: FeatureSet, executor: Executor) -> dict[str, Recognition]:
    rescoring = bundle.add_on("rescorer")
    is_last = step is bundle.passes[-1]
    nbest = rescoring.meta["nbest"] if rescoring and is_last else 0
    results = decode_all(
        step.decoder, features, OutputOptions(nbest=nbest), executor, step.verification if is_last else None
    )
    return {entry.name: result for result, entry in zip(results, features.entries)}


def _without_strays(
    bundle: Bundle, features: FeatureSet, results: Mapping[str, Recognition], executor: Executor
) -> dict[str, Recognition]:
    """Decode again with the strays' frames blank, so that the grammar still holds. Only surer results are returned."""
    kept = {u: frames for u, one in enumerate(results.values()) if (frames := command_frames(one.words))}
    if not kept:
        return {}
    trimmed = features.subset(list(kept))
    for index, frames in enumerate(kept.values()):
        outside = np.ones(len(trimmed.frames(index)), bool)
        outside[frames] = False
        trimmed.frames(index)[outside] = 0
    again = _decode(bundle, bundle.passes[-1], trimmed, executor)
    return {name: one for name, one in again.items() if (one.confidence or 0) > (results[name].confidence or 0)}


def _adapt(bundle: Bundle, step: Pass, features: FeatureSet, words: Transcripts, executor: Executor) -> FeatureSet:
    search = bundle.passes[0].search
    values = np.empty(features.values.shape, np.float32)
    adapted, _ = adapt_to_first_pass(step.adapter, bundle.lang, search, features, words, executor, values)
    return adapted


def _rescore(bundle: Bundle, frames: FloatArray, result: Recognition) -> Recognition:
    """The best hypothesis by the segmental model, if there is one. Words that it keeps keep their confidences."""
    if not bundle.rescorer or not result.nbest or len(frames) > _LONGEST_RESCORED_FRAMES:
        return result
    candidates = bundle.rescorer.candidates(frames, result.nbest)
    best = best_of(candidates, bundle.artifact.meta["rescorer"]["weight"])
    confidences = {_roughly(word): word.score for word in result.words}
    return result._replace(words=[word._replace(score=confidences.get(_roughly(word))) for word in best])


def _roughly(word: Interval) -> tuple[str, float]:
    return word.label, round(word.start, 1)
