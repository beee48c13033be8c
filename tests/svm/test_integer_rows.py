import numba
import numpy as np
import pytest
from toy import blobs

from asrkit.runtime.executor import Executor
from asrkit.svm import integer_rows
from asrkit.svm.basis import Basis
from asrkit.svm.kernels import Kernel
from asrkit.svm.options import SvmOptions
from asrkit.svm.sides import one_versus_one
from asrkit.svm.training import train_machines


@numba.njit
def dot_then_add(weights, row, factor, shift):
    total = integer_rows.dot(weights, row, row)
    integer_rows.add(weights, row, np.int16(factor), np.int16(shift))
    return total


@pytest.mark.parametrize(("factor", "shift"), [(127, 0), (-127, 15), (77, 3), (-1, 1)])
def test_the_loops_agree_with_wide_arithmetic(factor, shift):
    rng = np.random.default_rng(shift)
    row = rng.integers(-127, 128, 80 * integer_rows.LINE)
    weights = 120 * row + rng.integers(-900, 900, len(row))  # Their product overflows 32 bits.
    narrow = weights.astype(np.int16)
    assert dot_then_add(narrow, row.astype(np.int8), factor, shift) == weights @ row
    assert np.array_equal(narrow, weights + np.floor(row * factor / 2**shift + 0.5))


@pytest.mark.parametrize(("kernel", "cost"), [("rbf", 0.01), ("rbf", 100.0), ("polynomial", 0.5), ("linear", 1.0)])
def test_whole_number_weights_suit_machines_of_any_size(kernel, cost):
    samples = blobs(2, 300, spread=1.5)
    basis = Basis(Kernel(kernel, 0.1), samples.x[::8].copy())

    def decisions(solver):
        options = SvmOptions(solver=solver, c=(cost,), tolerance=1e-3)
        return train_machines(samples, one_versus_one(samples.counts > 0), options, Executor(), basis).decisions(
            samples.x
        )[0]

    assert np.corrcoef(decisions("dcd"), decisions("wls"))[0, 1] > 0.995
