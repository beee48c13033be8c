"""Running an ONNX file on a waveform. The file is untrusted."""

import os
import re
import threading
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError

# onnxruntime's telemetry starts, and writes into the home folder, as it is imported. The function that stops it is too
# late.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

_LARGEST_FILE = 2 << 30
# A tensor kept in another file names it under the key "location". The byte before is the end of the key's length.
# A pattern that starts with plain letters is found ten times as fast, so that byte is checked afterwards.
_EXTERNAL_DATA = re.compile(rb"location(?<=[\x00\x08]location)")
_WAVEFORM_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LENGTH_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}

_loading = threading.Lock()


@dataclass(frozen=True)
class Network:
    """The `content` of `file`. Networks with equal content share a session."""

    content: bytes = field(repr=False)
    file: Path = field(compare=False)

    @classmethod
    def read(cls, file: Path) -> "Network":
        if file.stat().st_size > _LARGEST_FILE:
            raise cls(b"", file).unusable("is larger than an ONNX file can be")
        return cls(file.read_bytes(), file)

    def run(self, samples: FloatArray) -> list[Array]:
        """Every output for samples [N]."""
        session = self._session()
        feeds = self._feeds(session.get_inputs(), samples)
        try:
            return session.run(None, feeds)
        except Exception as error:  # onnxruntime's exceptions have no base class of their own.
            raise self.unusable(f"fails on {len(samples)} samples ({_gist(error)})") from None

    def declared(self, name: str) -> float | None:
        """A number in the file's metadata."""
        text = self._session().get_modelmeta().custom_metadata_map.get(name)
        if text is not None and not re.fullmatch(r"-?\d{1,5}(\.\d+)?", text):
            raise self.unusable(f"has a {name} that is not a number of samples")
        return None if text is None else float(text)

    def unusable(self, reason: str) -> InputError:
        advice = "Give an ONNX file that maps a waveform of any length to frames, or a name such as whisper-small."
        return InputError(f"{self.file}: {reason}. {advice}")

    def _session(self) -> Any:
        with _loading:
            return _load(self)

    def _feeds(self, inputs: list[Any], samples: FloatArray) -> dict[str, Array]:
        """The first input of floats takes the waveform. Any other must be its mask, or its length."""
        waveform = next((declared for declared in inputs if declared.type in _WAVEFORM_TYPES), None)
        if waveform is None:
            raise self.unusable("has no input of floats for the waveform")
        types: dict[str, Any] = _WAVEFORM_TYPES | _LENGTH_TYPES
        feeds = {}
        for declared in inputs:
            rank = len(declared.shape)
            row = (*[1] * (rank - 1 if rank else 1), len(samples))  # An input of unknown rank is taken for a batch.
            name = declared.name.lower()
            if declared is waveform:
                values = samples.reshape(row)
            elif declared.type in types and "mask" in name:
                values = np.full(row, "padding" not in name)
            elif declared.type in _LENGTH_TYPES and "len" in name:
                values = np.full((1,) * rank, len(samples))
            else:
                raise self.unusable(f'needs an input "{declared.name}" that is not a waveform, its mask or its length')
            feeds[declared.name] = np.ascontiguousarray(values, types[declared.type])
        return feeds


@lru_cache(maxsize=2)
def _load(network: Network) -> Any:
    import onnxruntime

    if _EXTERNAL_DATA.search(network.content):
        raise InputError(
            f"{network.file}: keeps its weights in other files, which are never read. Export it as one file."
        )
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # So that the sums, and the features, do not depend on the machine's cores.
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # It would keep a plan for every length of audio.
    if network.content[4:8] == b"ORTM":
        options.add_session_config_entry("session.load_model_format", "ORT")
    try:
        return onnxruntime.InferenceSession(network.content, options, ["CPUExecutionProvider"], enable_fallback=False)
    except Exception as error:
        raise network.unusable(f"is not a model that onnxruntime can load ({_gist(error)})") from None


def _gist(error: Exception) -> str:
    return " ".join(str(error).split())[-160:].rstrip(".")
