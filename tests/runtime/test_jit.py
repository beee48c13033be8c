"""What we rely on in numba beyond its public interface, and its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import cpu
from numba.core.errors import NumbaError

import asrkit
from asrkit.runtime.jit import jit, vectorised

MODULES = {
    "inner": "from asrkit.runtime.jit import jit\n@jit\ndef inner(): return 1\n",
    "middle": "from asrkit.runtime.jit import jit\nfrom inner import inner\n@jit\ndef middle(): return inner()\n",
    "constants": "TENS = 10\n",
    "outer": (
        "from asrkit.runtime.jit import jit\nfrom constants import TENS\nfrom middle import middle\n"
        "@jit\ndef outer(): return TENS + middle()\n"
    ),
}


@pytest.fixture
def site(tmp_path):
    """A folder with a copy of the runtime package, and compiled modules that call one another."""
    package = Path(asrkit.__file__).parent
    shutil.copytree(package / "runtime", tmp_path / "asrkit/runtime", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(package / "__init__.py", tmp_path / "asrkit")
    for name, source in MODULES.items():
        (tmp_path / f"{name}.py").write_text(source)
    (tmp_path / "temporary").mkdir()
    return tmp_path


def call_outer(site):
    """Run a new process that prints the result of `outer`, and whether its code came from the cache."""
    program = "from outer import outer; print(outer(), bool(outer.dispatcher.stats.cache_hits))"
    environment = os.environ | {"HOME": str(site / "home"), "TMPDIR": str(site / "temporary")}
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        environment.pop(name, None)
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True, check=True)


def test_the_cache_is_used_until_a_callee_or_a_constant_in_another_file_changes(site):
    assert call_outer(site).stdout == "11 False\n"
    assert call_outer(site).stdout == "11 True\n"
    (site / "inner.py").write_text(MODULES["inner"].replace("1", "2"))
    assert call_outer(site).stdout == "12 False\n"
    (site / "constants.py").write_text("TENS = 20\n")
    assert call_outer(site).stdout == "22 False\n"


def test_with_nowhere_to_write_code_runs_uncached(site):
    # Plain files stand in the way of the folders, since permissions would not stop root.
    for name in ("home", "__pycache__", "asrkit/runtime/__pycache__"):
        (site / name).touch()
    done = call_outer(site)
    assert done.stdout == "11 False\n"
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
    assert not list(site.rglob("*.nbi"))


def test_vectorised_code_runs_without_numbas_reference_counts():
    """If this fails, numba has dropped `_nrt`. Results stay right, but the solvers and the search should be timed."""

    def counted(size):
        return np.ones(size).sum()

    def uncounted(size):
        return np.ones(size).sum()

    assert jit(counted)(3) == 3
    with pytest.raises((NumbaError, RuntimeError)):  # Without them, nothing can be allocated.
        vectorised(uncounted)(3)


def test_a_numba_without_that_option_is_not_given_it(monkeypatch):
    def double(x):
        return 2 * x

    with monkeypatch.context() as patch:
        patch.delattr(cpu, "CPUTargetOptions")
        compiled = vectorised(double).dispatcher
    assert "_nrt" not in compiled.targetoptions
    assert compiled(2) == 4
