"""Most uses are one short file, so what recognition imports is a good part of the wait."""

import subprocess
import sys

PROGRAM = """
import sys, asrkit.inference.applying
print(*(name for name in sys.argv[1:] if name in sys.modules))
"""


def test_recognition_imports_no_heavy_package_that_it_may_not_need():
    heavy = ["scipy.ndimage", "scipy.special", "scipy.sparse", "scipy.fft", "scipy.io", "scipy.signal", "matplotlib"]
    done = subprocess.run([sys.executable, "-c", PROGRAM, "numpy", *heavy], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["numpy"]
