"""Stages that take a refined model must use its layer."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.classification import classify
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.acoustic.models import open_model
from asrkit.acoustic.options import ClassifyOptions
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.dev_set import DevSet
from asrkit.decoding.lang import Lang
from asrkit.decoding.tying import choose_threshold
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import offsets_of
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.svm.options import TyingGuards


def favouring(model, states):
    """The model with a layer that only adds a large bias to some states."""
    weights = np.zeros((model.trans_model.size + 1, model.trans_model.size), np.float32)
    weights[-1, states] = 500
    return replace(model, refinement=Refinement((0,), weights))


def test_classification_uses_the_layer_or_refuses(trained):
    features = FeatureSet.open(trained / "feats/test")
    alignments = AlignmentSet.open(trained / "ali-test")
    refined = favouring(open_model(trained / "compact"), [4])
    result = classify(refined, features, alignments, ClassifyOptions(), Executor())
    assert result["state_accuracy"] == pytest.approx(100 * np.mean(alignments.labels_for(features) == 4), abs=0.01)
    for decision in ("voting", "ddag"):
        with pytest.raises(UsageError, match="ignore this model's refinement"):
            classify(refined, features, alignments, ClassifyOptions(decision=decision), Executor())


@pytest.mark.parametrize("favoured", [[], [0, 1, 2]])
def test_the_tying_curve_is_that_of_the_tied_models(trained, favoured):
    model = favouring(open_model(trained / "compact"), favoured)
    features = FeatureSet.open(trained / "feats/dev").subset(range(4))
    padded = [np.pad(features.frames(u), ((200, 90), (0, 0))) for u in range(4)]
    features = replace(features, values=np.vstack(padded), offsets=offsets_of([len(x) for x in padded]))
    dev = DevSet.of(model, Lang.read(trained / "data/lexicon.txt", None, None), features, SearchOptions(), Executor())
    guards = TyingGuards(min_frames=50)
    _, curve = choose_threshold(model, dev, Weights(), [0.97], guards)
    assert curve[1]["tied"] > 0
    for point in curve:
        tied = replace(dev, model=model.tied(point["threshold"], guards))
        assert point["wer"] == tied.score(tied.lattices(tied.scores(), Weights())).wer
    assert (curve[0]["wer"] > 50) == bool(favoured)  # A layer that hears only silence loses the words.
