from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from asrkit.hmm.model import FrameFit, with_filler
from asrkit.hmm.transition_model import TransitionModel

# Silence has states 0 to 2. The middle of A has two, 4 and 5, by its left context.
TABLE = np.tile(np.array([[0, 1, 2], [3, 4, 6]])[:, None, None], (1, 2, 2, 1))
TABLE[1, 1, :, 1] = 5
MODEL = SimpleNamespace(
    trans_model=replace(TransitionModel.monophones(["SIL", "A"]), table=TABLE, counts=np.ones(7)), natural_scale=0.5
)
SCORES = np.array([[-8, -6, -99, 0, 1, 4, 2]], np.float32)


def test_a_labels_gap_is_that_of_its_best_state():
    fit = FrameFit.of(MODEL, SCORES)
    assert fit.best.tolist() == [4]
    assert fit.gaps.tolist() == [[-6, -5, -12, -2, 0, -1]]
    assert fit.speechlike.tolist() == [5]


def test_the_filler_raises_only_silence():
    assert with_filler(SCORES, MODEL, 5.5)[0] == pytest.approx([-7, -6, -7, 0, 1, 4, 2])
