"""The packed product, against NumPy's, with each width of register that it can be built for."""

import os
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from asrkit.svm.panels import WIDTH, multiply, packed

rng = np.random.default_rng(0)
for rows, depth in [(1, 1), (5, 7), (6, 64), (13, 195), (3, 0), (0, 3)]:
    a = rng.standard_normal((rows, depth), np.float32)
    b = rng.standard_normal((WIDTH + 3, depth), np.float32)
    out = np.full((2, rows + 1, WIDTH), 7, np.float32)
    for panel, product in zip(packed(b), out):
        multiply(a, panel, product[:rows])
    np.testing.assert_allclose(np.hstack(out[:, :rows]), np.pad(a @ b.T, ((0, 0), (0, WIDTH - 3))), atol=1e-4)
    assert (out[:, rows] == 7).all()
"""
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instruction sets")


@pytest.mark.parametrize("features", [None, pytest.param("+avx", marks=on_x86), pytest.param("+sse2", marks=on_x86)])
def test_products_are_numpys_and_stay_inside_their_rows(features):
    processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features} if features else {}
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | processor, check=True)
