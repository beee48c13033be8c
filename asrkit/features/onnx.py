"""Running an ONNX file that maps a waveform to frames. It is untrusted, and nothing is assumed of its shapes."""

import os
import re
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError, import_extra

# A tensor kept in another file names it under the key "location". The byte before is the end of the key's length.
# A pattern that starts with plain letters is found ten times as fast, so that byte is checked afterwards.
_EXTERNAL_DATA = re.compile(rb"location(?<=[\x00\x08]location)")
_WAVEFORM_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LENGTH_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}
_ADVICE = "Give an ONNX file that maps a waveform of any length to frames, or tiny-en."
_loading = threading.Lock()


def require_runtime() -> Any:
    # Its telemetry starts, and writes into the home folder, as it is imported. The function that stops it is too late.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    return import_extra("onnxruntime", "encoder")


def unusable(source: str, reason: str) -> InputError:
    return InputError(f"{source}: {reason}. {_ADVICE}")


def run_network(weights: bytes, source: str, samples: FloatArray) -> list[Array]:
    """Every output of the network for samples [N]. `source` is what messages call it."""
    with _loading:
        session = _session(weights, source)
    feeds = _feeds(session.get_inputs(), samples, source)
    try:
        return session.run(None, feeds)
    except Exception as error:  # onnxruntime's exceptions have no base class of their own.
        raise unusable(source, f"fails on {len(samples)} samples ({_gist(error)})") from None


@lru_cache(maxsize=2)
def _session(weights: bytes, source: str) -> Any:
    runtime = require_runtime()
    if _EXTERNAL_DATA.search(weights):
        raise InputError(f"{source}: keeps its weights in other files, which are never read. Export it as one file.")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1  # So that the sums, and the features, do not depend on the machine's cores.
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # It would keep a plan for every length of audio.
    if weights[4:8] == b"ORTM":
        options.add_session_config_entry("session.load_model_format", "ORT")
    try:
        return runtime.InferenceSession(weights, options, providers=["CPUExecutionProvider"], enable_fallback=False)
    except Exception as error:
        raise unusable(source, f"is not a model that onnxruntime can load ({_gist(error)})") from None


def _feeds(inputs: list[Any], samples: FloatArray, source: str) -> dict[str, Array]:
    """The first input of floats takes the waveform. Any other must be its mask, or its length."""
    waveform = next((declared for declared in inputs if declared.type in _WAVEFORM_TYPES), None)
    if waveform is None:
        raise unusable(source, "has no input of floats for the waveform")
    types: dict[str, Any] = _WAVEFORM_TYPES | _LENGTH_TYPES
    feeds = {}
    for declared in inputs:
        rank = len(declared.shape)
        name = declared.name.lower()
        if declared is waveform:
            values = samples.reshape(_row_shape(rank, len(samples)))
        elif declared.type in types and "mask" in name:
            values = np.full(_row_shape(rank, len(samples)), "padding" not in name)
        elif declared.type in _LENGTH_TYPES and "len" in name:
            values = np.full((1,) * rank, len(samples))
        else:
            raise unusable(source, f'needs an input "{declared.name}" that is not a waveform, its mask or its length')
        feeds[declared.name] = np.ascontiguousarray(values, types[declared.type])
    return feeds


def _row_shape(rank: int, length: int) -> tuple[int, ...]:
    """[N], [1, N] or [1, 1, N]. An input of unknown rank is taken for a batch."""
    leading = rank - 1 if rank else 1
    return (*[1] * leading, length)


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[-160:].rstrip(".")
