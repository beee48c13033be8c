import os
import subprocess
import sys

PROGRAM = """
from threadpoolctl import threadpool_info
from asrkit.runtime.executor import one_blas_thread

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

for _ in range(2):
    with one_blas_thread():
        import scipy.linalg
        assert threads() <= {1}, threadpool_info()
"""


def test_a_blas_that_is_first_imported_under_the_limit_has_one_thread_too():
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)
