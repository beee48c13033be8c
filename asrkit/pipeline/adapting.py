"""Adaptation without transcripts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from asrkit.acoustic.adaptation import Adapter
from asrkit.features.store import FeatureSet
from asrkit.pipeline.decoding import Language, decode_all
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.search.decoder import Decoder
from asrkit.search.options import OutputOptions, SearchOptions, Weights


def adapt_to_first_pass(
    adapter: Adapter,
    language: Language,
    search: SearchOptions,
    features: FeatureSet,
    heard: Mapping[str, Sequence[str]],
    executor: Executor,
    values: FloatArray,
) -> tuple[FeatureSet, FloatArray]:
    """As `Adapter.adapt`. In each further round, the adapter's GMM decodes the adapted features to get better words."""
    adapted, transforms = adapter.adapt(features, heard, executor, values)
    if adapter.options.rounds > 1:
        if not adapter.model.front_end.adapted:
            raise UsageError(
                "rounds decodes adapted features with the GMM, so it needs one that was trained on such features."
            )
        decoder = Decoder(
            adapter.model, language.network(adapter.model, search), Weights(), replace(search, selection=None)
        )
        for _ in range(adapter.options.rounds - 1):
            results = decode_all(decoder, adapted, OutputOptions(), executor.local)
            heard = {entry.name: result.labels for entry, result in zip(features.entries, results)}
            adapted, transforms = adapter.adapt(features, heard, executor, values)
    return adapted, transforms
