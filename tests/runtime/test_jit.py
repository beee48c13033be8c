"""Compiled code is cached wherever it can be, and runs where it cannot."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import asrkit
from asrkit.runtime.jit import unowned

MODULE = "from asrkit.runtime.jit import jit\n@jit\ndef eleven(): return 11\n"


@pytest.fixture
def site(tmp_path):
    """A folder with a copy of the runtime package, and a module with compiled code."""
    package = Path(asrkit.__file__).parent
    shutil.copytree(package / "runtime", tmp_path / "asrkit/runtime", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(package / "__init__.py", tmp_path / "asrkit")
    (tmp_path / "compiled.py").write_text(MODULE)
    (tmp_path / "temporary").mkdir()
    return tmp_path


def call(site):
    """Run a new process that prints the result of `eleven`, and whether its code came from the cache."""
    program = "from compiled import eleven; print(eleven(), bool(eleven.stats.cache_hits))"
    environment = os.environ | {"HOME": str(site / "home"), "TMPDIR": str(site / "temporary")}
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        environment.pop(name, None)
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True, check=True)


def test_an_installation_that_cannot_be_written_to_is_cached_in_the_home_folder(site):
    # Plain files stand in the way of the folders, since permissions would not stop root.
    for name in ("__pycache__", "asrkit/runtime/__pycache__"):
        (site / name).touch()
    assert [call(site).stdout for _ in range(2)] == ["11 False\n", "11 True\n"]
    assert list((site / "home").rglob("*.nbi"))


def test_with_nowhere_to_write_code_runs_uncached(site):
    for name in ("home", "__pycache__", "asrkit/runtime/__pycache__"):
        (site / name).touch()
    done = call(site)
    assert done.stdout == "11 False\n"
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
    assert not list(site.rglob("*.nbi"))


def test_an_unowned_view_has_the_same_memory_and_refuses_a_strided_array():
    array = np.arange(6.0).reshape(2, 3)
    unowned(array)[1, 0] = -1
    assert array.tolist() == [[0, 1, 2], [-1, 4, 5]]
    with pytest.raises(AssertionError):
        unowned(array[:, ::2])


def test_an_unowned_view_leaves_no_reference_behind():
    array = np.zeros(3)
    references = sys.getrefcount(array)
    unowned(array)
    assert sys.getrefcount(array) == references
