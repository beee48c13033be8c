import shutil
from pathlib import Path

import numpy as np
import pytest

from asrkit.acoustic.alignments import AlignmentSet, align_with_fit, outliers
from asrkit.acoustic.models import open_model
from asrkit.align.alignment import transcript_graph
from asrkit.features.store import FeatureSet
from asrkit.lexicon.lexicon import read_lexicon


@pytest.mark.parametrize("model", ["gmm", "compact"])
def test_an_alignment_names_the_transcripts_that_do_not_fit(sh, model):
    shutil.copytree("data/dev", "data-wrong")
    text = dict(line.split(maxsplit=1) for line in Path("data-wrong/text").read_text().splitlines())
    wrong, overlong, *_ = text
    text |= {wrong: "key key key key", overlong: "mask " * 200}
    Path("data-wrong/text").write_text("".join(f"{name} {words}\n" for name, words in text.items()))
    sh("features data-wrong feats-wrong")
    sh(f"align {model} data/lexicon.txt feats-wrong out")
    alignments = AlignmentSet.open(Path("out"))
    assert [name for name, _ in outliers(alignments.fits)] == [wrong]
    assert list(alignments.failures) == [overlong]
    assert set(alignments.fits) == set(text) - {overlong}
    assert outliers(AlignmentSet.open(Path("ali")).fits) == []


def test_blank_frames_do_not_change_a_fit(trained):
    model = open_model(trained / "gmm")
    features = FeatureSet.open(trained / "feats/dev")
    graph = transcript_graph(features.entries[0].words, read_lexicon(trained / "data/lexicon.txt"), model.trans_model)
    _, trimmed = align_with_fit(model, graph, features.frames(0))
    _, padded = align_with_fit(model, graph, np.pad(features.frames(0), ((3000, 500), (0, 0))))
    assert padded == pytest.approx(trimmed, abs=0.05)
