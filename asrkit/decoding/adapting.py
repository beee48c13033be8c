"""Adapting a feature set to its transcripts, or to what a first pass recognised."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from asrkit.acoustic.models import load_gmm, save_model
from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.decode import decode_all
from asrkit.decoding.lang import Lang
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import FloatArray, grouped
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.errors import InputError, UsageError, counting
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import Writer

Transcripts = Mapping[str, Sequence[str]]

_ALWAYS_TRUSTED = 5


def trusted(adapter: Adapter, features: FeatureSet, hypotheses: Transcripts) -> dict[str, Sequence[str]]:
    """The hypotheses, without each speaker's `doubtful_repeats`."""
    kept = dict(hypotheses)
    names = [entry.name for entry in features.entries]

    def fit(u: int) -> float:
        return adapter.fit(features.frames(u), hypotheses[names[u]])

    for utterances in features.speakers.values():
        sentences = {u: hypotheses[names[u]] for u in utterances if names[u] in hypotheses}
        for u in doubtful_repeats(sentences, fit, adapter.options.repeat_share):
            del kept[names[u]]
    return kept


def doubtful_repeats(sentences: Mapping[int, Sequence[str]], fit: Callable[[int], float], share: float) -> list[int]:
    """Of one speaker's utterances, the worse fits among many repeats of a sentence.

    A speaker's way of saying one word may always be recognised as another. Adapting to those mistakes would entrench
    them, and they fit worse than the true cases of that other word.
    """
    repeats = grouped((tuple(words), utterance) for utterance, words in sentences.items())
    quota = max(_ALWAYS_TRUSTED, round(share * len(sentences) / max(len(repeats), 1)))
    doubtful = []
    for group in repeats.values():
        if len(group) > quota:
            doubtful += sorted(group, key=lambda utterance: -fit(utterance))[quota:]
    return doubtful


def adapt_to_first_pass(
    adapter: Adapter,
    lang: Lang,
    search: SearchOptions,
    features: FeatureSet,
    hypotheses: Transcripts,
    executor: Executor,
) -> tuple[FeatureSet, FloatArray]:
    """As `Adapter.adapt`. In each further round, the adapter's GMM decodes the adapted features to get better words."""
    adapter.check(features)
    adapted, transforms = adapter.adapt(features, trusted(adapter, features, hypotheses), executor)
    if adapter.options.rounds == 1:
        return adapted, transforms

    gmm = adapter.model
    if not gmm.front_end.adapted:
        raise UsageError(
            "rounds decodes adapted features with the GMM, so it needs one that was trained on such features."
        )
    decoder = Decoder(gmm, lang.network(gmm, search), Weights(), search)
    for _ in range(adapter.options.rounds - 1):
        hypotheses = {name: one.labels for name, one in decode_all(decoder, adapted, executor.local)}
        adapted, transforms = adapter.adapt(features, trusted(adapter, adapted, hypotheses), executor)
    return adapted, transforms


def transforms_like(path: Path, adapter: Adapter, features: FeatureSet) -> dict[str, FloatArray]:
    """The transforms in the adapted features at `path`, of the speakers who have the same utterances in `features`."""
    artifact = open_artifact(path, "features")
    if not artifact.has("adapter") or not np.array_equal(load_gmm(artifact.part("adapter")).means, adapter.model.means):
        raise InputError(f"{path}: was not adapted to this GMM. Give features that were, or leave out --like.")
    before = grouped((entry.speaker, entry) for entry in FeatureSet.open(path).entries)
    now = grouped((entry.speaker, entry) for entry in features.entries)
    transforms = zip(before, artifact.array("transforms"))
    return {speaker: transform for speaker, transform in transforms if before[speaker] == now.get(speaker)}


def save_adapted(adapter: Adapter, adapted: FeatureSet, transforms: FloatArray, refer: bool, out: Writer) -> str:
    if not refer:
        adapted.save_values(out)
    adapted.save_index(out)
    out.array("transforms", transforms.astype(np.float32))
    part = out.part("adapter")  # For `bundle`, which must adapt new speakers alike.
    save_model(adapter.model, part)
    part.meta["options"] = asdict(adapter.options)
    return f"adapted {counting(len(transforms), 'speaker')}"
