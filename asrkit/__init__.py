"""Speech recognisers whose acoustic models are support vector machines.

The names in `__all__` are the whole public Python interface; docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from asrkit.runtime.errors import InputError

if TYPE_CHECKING:
    from asrkit.inference.following import LiveReading, ReadingPlace
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.recogniser import Recogniser, load
    from asrkit.inference.transcript import Sentence, Transcript
    from asrkit.io.labels.intervals import Interval
    from asrkit.reading.verdicts import Extra, PhoneVerdict, RunningRecord, WordVerdict
    from asrkit.svm.estimator import PairwiseSVC

__version__ = "0.1.0"
__all__ = [
    "Extra",
    "InputError",
    "Interval",
    "LiveReading",
    "LiveRecogniser",
    "PairwiseSVC",
    "PhoneVerdict",
    "ReadingPlace",
    "Recogniser",
    "RunningRecord",
    "Sentence",
    "Transcript",
    "WordVerdict",
    "load",
]

_HOMES = {
    "Extra": "reading.verdicts",
    "Interval": "io.labels.intervals",
    "LiveReading": "inference.following",
    "LiveRecogniser": "inference.live",
    "PairwiseSVC": "svm.estimator",
    "PhoneVerdict": "reading.verdicts",
    "ReadingPlace": "inference.following",
    "Recogniser": "inference.recogniser",
    "RunningRecord": "reading.verdicts",
    "Sentence": "inference.transcript",
    "Transcript": "inference.transcript",
    "WordVerdict": "reading.verdicts",
    "load": "inference.recogniser",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without numpy and numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'asrkit' has no attribute {name!r}")
    return getattr(import_module(f"asrkit.{_HOMES[name]}"), name)
