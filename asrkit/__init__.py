"""Speech recognisers whose acoustic models are support vector machines.

The names in `__all__` are the whole public Python interface; docs/python.md describes them.
"""

# ruff: noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asrkit.inference.assessment import LiveReading, ReadingPlace
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.recogniser import Recogniser, load
    from asrkit.inference.transcript import Sentence, Transcript
    from asrkit.io.labels.intervals import Interval
    from asrkit.reading.record import Extra, PhoneVerdict, RunningRecord, WordVerdict
    from asrkit.runtime.errors import InputError
    from asrkit.svm.estimator import PairwiseSVC

__version__ = "0.1.0"
_NAMES = {
    "inference.assessment": ("LiveReading", "ReadingPlace"),
    "inference.live": ("LiveRecogniser",),
    "inference.recogniser": ("Recogniser", "load"),
    "inference.transcript": ("Sentence", "Transcript"),
    "io.labels.intervals": ("Interval",),
    "reading.record": ("Extra", "PhoneVerdict", "RunningRecord", "WordVerdict"),
    "runtime.errors": ("InputError",),
    "svm.estimator": ("PairwiseSVC",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without numpy and numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'asrkit' has no attribute {name!r}")
    return getattr(import_module(f"asrkit.{_HOMES[name]}"), name)
