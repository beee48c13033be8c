"""Most uses are one short file, so what recognition imports is a good part of the wait."""

import subprocess
import sys

PROGRAM = """
import sys
from asrkit.cli import run
status = run(sys.argv[1:])
print(*sys.modules, file=sys.stderr)
sys.exit(status)
"""
HEAVY = {"av", "matplotlib", "onnxruntime", "scipy.signal", "scipy.sparse", "scipy.stats", "sklearn"}


def test_recognition_imports_no_heavy_package(sh, here):
    sh("bundle compact data/lexicon.txt quick --tuning tuning")
    command = [sys.executable, "-c", PROGRAM, "transcribe", "quick", "corpus/s0/s0-0.wav"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(done.stderr.split())
    assert "numpy" in imported
    assert not imported & HEAVY
