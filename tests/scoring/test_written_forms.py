"""Hyphens and numerals count alike in a reference and in a hypothesis."""

import pytest

from asrkit.scoring.errors import WordErrors
from asrkit.scoring.normaliser import Normaliser


def errors(reference, hypothesis, exact=False):
    counted = WordErrors.of({"u": reference.split()}, {"u": hypothesis.split()}, Normaliser({}, exact))
    return int(counted.errors[0])


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("a foul-mouthed man", "a foul mouthed man"),
        ("in 1965, 21 men", "in nineteen sixty-five twenty one men"),
        ("5 5 five", "five five five"),
        ("it cost $5 million", "it cost five million dollars"),
        ("a 5-minute walk at 40%", "a five minute walk at forty percent"),
    ],
)
def test_either_side_may_have_either_form(written, said):
    assert errors(written, said) == errors(said, written) == 0
    assert errors(written, said, exact=True) > 0


def test_another_number_is_still_an_error():
    assert errors("take 15 now", "take fifty now") == errors("take fifteen now", "take 50 now") == 1
    assert errors("at -5", "at five") == 1
