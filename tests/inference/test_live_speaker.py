"""A stream adapts an utterance at a time, and must end where adapting to all of them at once does."""

from pathlib import Path

import numpy as np
import toy

from asrkit.acoustic.gmm import Gmm
from asrkit.acoustic.transform.adaptation import transformed
from asrkit.align.alignment import transcript_graph
from asrkit.features.extraction import in_memory, raw_features
from asrkit.features.store import Entry
from asrkit.inference.bundle import Bundle
from asrkit.inference.live import LiveSpeaker
from asrkit.inference.options import RejectOptions
from asrkit.inference.transcription import Transcriber
from asrkit.runtime.executor import Executor


def test_adapting_by_utterance_nears_the_batch_result_and_aligns_only_what_is_new(sh, monkeypatch):
    sh("adapt gmm data/lexicon.txt feats/train adapted")
    sh("train-gmm data/lexicon.txt adapted sat --alignment ali --gaussians 2 --iterations 6")
    sh("adapt sat data/lexicon.txt feats/test test")
    sh("bundle sat data/lexicon.txt two --first-pass final --adapted-like test")
    bundle = Bundle(Path("two"))
    rng = np.random.default_rng(0)
    sentences = [rng.choice(list(bundle.lexicon.entries), 4).tolist() for _ in range(12)]
    said = [
        raw_features(Entry(str(number), "speaker", None), toy.speak(words, rng, 1.12)[0], bundle.front_end.extractor)
        for number, words in enumerate(sentences)
    ]
    transcriber = Transcriber(bundle, RejectOptions(), Executor())
    speaker = LiveSpeaker(transcriber)
    for raw, words in zip(said[:-1], sentences):
        speaker.remember(raw, words)

    features = in_memory(said, bundle.front_end)
    frames = [features.frames(u) for u in range(len(said))]
    adapter = transcriber.adapters[0]

    def likelihood(transform):
        graphs = [transcript_graph(words, bundle.lexicon, adapter.model.trans_model) for words in sentences]
        scores = [adapter.model.align(graph, transformed(x, transform)).score for graph, x in zip(graphs, frames)]
        return sum(scores) / len(features.values) + np.linalg.slogdet(transform[:, :-1])[1]

    batch = likelihood(adapter.estimate(frames, sentences))
    alone = likelihood(adapter.estimate(frames[-1:], sentences[-1:]))
    running = likelihood(speaker.adapters(said[-1])[0].estimate(frames[-1:], sentences[-1:]))
    assert running - alone > 0.8 * (batch - alone) > 0

    aligned = set()
    align = Gmm.align
    monkeypatch.setattr(Gmm, "align", lambda gmm, graph, x: aligned.add(len(x)) or align(gmm, graph, x))
    assert speaker.transcript(said[-1], 0).text.split() == sentences[-1]
    assert aligned == {len(said[-1].frames)}
