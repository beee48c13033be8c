"""Normalised features through a bundle's decoding passes, and its rescorer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from asrkit.decoder.options import OutputOptions
from asrkit.decoding.decode import Recognition, decode_all, warn_of_unfinished
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle, Pass
from asrkit.inference.rejection import frames_without_strays
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.executor import Executor

if TYPE_CHECKING:
    from asrkit.acoustic.transform.adaptation import Adapter

_LONGEST_RESCORED_FRAMES = 6000


def recognise(
    bundle: Bundle, features: FeatureSet, executor: Executor, adapters: Sequence["Adapter"] = ()
) -> dict[str, Recognition]:
    """The words of each utterance, before any mapping. Any `adapters` take the place of the later passes' own."""
    first, *later = bundle.passes
    decoded = features
    results = _decode(bundle, first, decoded, executor)
    for step, adapter in zip(later, adapters or [step.adapter for step in later]):
        decoded = _adapted(bundle, adapter, features, results, executor)
        results = _decode(bundle, step, decoded, executor)
    if bundle.has_verifier and bundle.must_verify:
        results |= _without_strays(bundle, decoded, results, executor)
    if not bundle.rejects:
        warn_of_unfinished(results)
    return {name: _rescore(bundle, decoded.frames(u), result) for u, (name, result) in enumerate(results.items())}


def _adapted(
    bundle: Bundle, adapter: "Adapter", features: FeatureSet, results: Mapping[str, Recognition], executor: Executor
) -> FeatureSet:
    from asrkit.decoding.adapting import adapt_to_first_pass

    hypotheses = {name: result.labels for name, result in results.items()}
    search = bundle.passes[0].search
    adapted, _ = adapt_to_first_pass(adapter, bundle.lang, search, features, hypotheses, executor)
    return adapted


def _decode(bundle: Bundle, step: Pass, features: FeatureSet, executor: Executor) -> dict[str, Recognition]:
    rescoring = bundle.add_on("rescorer")
    is_last = step is bundle.passes[-1]
    nbest = rescoring.meta["nbest"] if rescoring and is_last else 0
    verification = step.verification if is_last and bundle.verifies else None
    results = decode_all(step.decoder, features, OutputOptions(nbest=nbest), executor, verification)
    return {entry.name: result for result, entry in zip(results, features.entries)}


def _without_strays(
    bundle: Bundle, features: FeatureSet, results: Mapping[str, Recognition], executor: Executor
) -> dict[str, Recognition]:
    """Decode again with the strays' frames blank, so that the grammar still holds. Only surer results are returned."""
    kept = {u: frames for u, one in enumerate(results.values()) if (frames := frames_without_strays(one.words))}
    if not kept:
        return {}
    trimmed = features.subset(list(kept))
    for index, frames in enumerate(kept.values()):
        outside = np.ones(len(trimmed.frames(index)), bool)
        outside[frames] = False
        trimmed.frames(index)[outside] = 0
    again = _decode(bundle, bundle.passes[-1], trimmed, executor)
    return {name: one for name, one in again.items() if (one.confidence or 0) > (results[name].confidence or 0)}


def _rescore(bundle: Bundle, frames: FloatArray, result: Recognition) -> Recognition:
    """The best hypothesis by the segmental model, if there is one. Words that it keeps keep their confidences."""
    if not bundle.rescorer or not result.nbest or len(frames) > _LONGEST_RESCORED_FRAMES:
        return result
    from asrkit.decoding.rescoring import best_of

    candidates = bundle.rescorer.candidates(frames, result.nbest)
    best = best_of(candidates, bundle.artifact.meta["rescorer"]["weight"])
    confidences = {_roughly(word): word.score for word in result.words}
    return result._replace(words=[word._replace(score=confidences.get(_roughly(word))) for word in best])


def _roughly(word: Interval) -> tuple[str, float]:
    return word.label, round(word.start, 1)
