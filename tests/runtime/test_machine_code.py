"""Stored object code gives what numba gives, loads without it, and is never stale or damaged when it runs."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from asrkit.runtime.jit import vectorised

LOOP = """
from asrkit.runtime.jit import vectorised
@vectorised
def total(values):
    result = 0.0
    for value in values:
        result += value
    return result
"""
PROGRAM = "import sys, numpy; from loop import total; print(total(numpy.arange(4.0)), 'numba' in sys.modules)"


class Line(NamedTuple):
    slope: np.float32
    offsets: np.ndarray


@vectorised
def apply_line(line, values, out, negate):
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = (line.slope * values[i, j] + line.offsets[j]) * (1 - 2 * negate)
    return values.size


@pytest.fixture
def call(tmp_path):
    """Runs a new process that prints a compiled sum, and whether it needed numba."""
    (tmp_path / "loop.py").write_text(LOOP)

    def run(**settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | settings
        command = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        return done.stdout.strip()

    return run


@pytest.mark.parametrize("view", [np.s_[:], np.s_[::2, ::-1], np.s_[:0]])
@pytest.mark.parametrize("order", ["C", "F"])
def test_tuples_scalars_and_every_layout_of_array_arrive_whole(view, order):
    values = np.arange(12, dtype=np.float32).reshape(4, 3).copy(order)[view]
    line = Line(np.float32(0.5), np.array([1, 2, 3]))
    out = np.zeros(values.shape)
    assert apply_line(line, values, out, True) == values.size
    np.testing.assert_array_equal(out, -(0.5 * values + [1, 2, 3]))


def test_numba_is_needed_only_after_a_change_or_damage_or_for_debugging(call, tmp_path):
    assert call() == "6.0 True"
    assert call() == "6.0 False"
    assert call(NUMBA_BOUNDSCHECK="1") == "6.0 True"

    (tmp_path / "loop.py").write_text(LOOP.replace("= 0.0", "= 1.0"))
    assert call() == "7.0 True"

    (stored,) = (tmp_path / "cache").glob("*.o")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert call() == "7.0 True"
    assert call() == "7.0 False"
