"""LIBSVM as a solver, for comparison with our own."""

import numpy as np
from libsvm import svm, svmutil
from scipy.sparse import csr_matrix
from threadpoolctl import ThreadpoolController

from asrkit.runtime.arrays import IntArray
from asrkit.svm.problems import Problem, Solution, with_folds

_KINDS = {"linear": 0, "polynomial": 1, "rbf": 2}
_OPENMP = ThreadpoolController().select(user_api="openmp")


def solve_libsvm(problem: Problem, cache_bytes: int) -> Solution:
    """Uses our folds: those of LIBSVM's `-b 1` shuffle neighbouring frames apart, and differ from run to run."""
    kernel = problem.kernel
    x = problem.x[problem.rows].astype(np.float64)
    settings = (
        f"-q -t {_KINDS[kernel.kind]} -g {kernel.gamma!r} -d {kernel.degree} -r {kernel.coef0!r} "
        f"-c {problem.cost!r} -e {problem.tolerance!r} -m {cache_bytes / 1e6}"
    )

    def fit(training: IntArray, testing: IntArray) -> Solution:
        # The binding converts dense arrays in a Python loop, and sparse ones in bulk.
        data = svm.svm_problem(problem.y[training], csr_matrix(x[training]))
        model = svmutil.svm_train(data, settings)
        sign = model.get_labels()[0]  # A positive decision favours the label that LIBSVM met first.
        support = training[np.array(model.get_sv_indices(), np.int64) - 1]
        weights = sign * np.array(model.get_sv_coef(), np.float32).reshape(-1)
        bias = -sign * model.rho[0]
        decisions = np.zeros(0)
        if len(testing):
            _, _, values = svmutil.svm_predict([], csr_matrix(x[testing]), model, "-q")
            decisions = sign * np.ravel(values)
        order = np.argsort(support)
        return Solution(support[order], weights[order], bias, decisions)

    with _OPENMP.limit(limits=1):  # The executor already runs one pair on each core.
        return with_folds(problem, fit)
