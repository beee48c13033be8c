"""The first layers of Whisper's encoder (Radford et al., 2022), as an ONNX graph built from its weights.

The published exports take exactly 30 seconds of log-mel frames. This graph takes a waveform of any length up to that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx

from asrkit.runtime.arrays import Array, FloatArray

_WINDOW = 400
_HOP = 160
_HEAD_WIDTH = 64
_SHORTEST = 48000  # Samples. Whisper learned on 30 s, and a word with no silence after it gives much poorer frames.
_RANGE = 8.0  # Whisper floors its log10 powers this far below the highest.
_USUAL_PEAK = 1.0  # The highest log10 power of speech at an ordinary level


def is_needed(tensor: str, depth: int) -> bool:
    """Whether a tensor of the checkpoint plays a part in the normalised output of layer `depth`."""
    if not tensor.startswith("model.encoder."):
        return False
    _, _, part, *rest = tensor.split(".")
    if part != "layers":
        return True
    layer = int(rest[0])
    return layer < depth or (layer == depth and rest[1] == "self_attn_layer_norm")


def build(weights: Mapping[str, Array], depth: int) -> tuple[onnx.ModelProto, list[str]]:
    """A graph from `input_values` [1, N], and the names of the normalised frames [1, T, D] after each layer from 0."""
    graph = _Graph(weights)
    samples = graph.op("Shape", "input_values", start=1)
    shortfall = graph.op("Max", graph.op("Sub", [_SHORTEST], samples), [0])
    padded = graph.op("Pad", "input_values", graph.op("Concat", [0, 0, 0], shortfall, axis=0))
    x = _embedding(graph, _log_mel(graph, padded))
    normalised = []
    for layer in range(depth):
        normalised.append(graph.normalised(x, f"layers.{layer}.self_attn_layer_norm"))
        x = graph.op("Add", x, _attention(graph, normalised[-1], f"layers.{layer}.self_attn"))
        hidden = graph.linear(graph.normalised(x, f"layers.{layer}.final_layer_norm"), f"layers.{layer}.fc1")
        x = graph.op("Add", x, graph.linear(graph.op("Gelu", hidden), f"layers.{layer}.fc2"))
    following = f"layers.{depth}.self_attn_layer_norm"
    normalised.append(graph.normalised(x, following if graph.has(f"{following}.weight") else "layer_norm"))
    frames = graph.op("Add", graph.op("Div", samples, [2 * _HOP]), [1])
    normalised = [graph.op("Slice", one, [0], frames, [1]) for one in normalised]

    waveform = onnx.helper.make_tensor_value_info("input_values", onnx.TensorProto.FLOAT, [1, "samples"])
    whole = onnx.helper.make_graph(graph.nodes, "whisper", [waveform], [], graph.constants)
    return onnx.helper.make_model(whole, opset_imports=[onnx.helper.make_opsetid("", 20)], ir_version=9), normalised


class _Graph:
    """Nodes in the making. An input is the name of an earlier output, or an array."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self._weights = weights
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def has(self, name: str) -> bool:
        return f"model.encoder.{name}" in self._weights

    def weight(self, name: str) -> FloatArray:
        return self._weights[f"model.encoder.{name}"]

    def op(self, kind: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        output = name or f"{kind}{len(self.nodes)}"
        names = [one if isinstance(one, str) else self._constant(one) for one in inputs]
        self.nodes.append(onnx.helper.make_node(kind, names, [output], output, **attributes))
        return output

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        name = f"constant{len(self.constants)}"
        dtype = np.float32 if array.dtype.kind == "f" else np.int64
        self.constants.append(onnx.numpy_helper.from_array(array.astype(dtype), name))
        return name

    def linear(self, x: str, name: str) -> str:
        product = self.op("MatMul", x, self.weight(f"{name}.weight").T, name=name)
        return self.op("Add", product, self.weight(f"{name}.bias")) if self.has(f"{name}.bias") else product

    def normalised(self, x: str, name: str) -> str:
        return self.op("LayerNormalization", x, self.weight(f"{name}.weight"), self.weight(f"{name}.bias"))


def _log_mel(graph: _Graph, waveform: str) -> str:
    """[1, bands, N / 160]. Unlike Whisper's own, it is the same at any recording level."""
    turns = np.outer(np.arange(_WINDOW // 2 + 1), np.arange(_WINDOW)) / _WINDOW
    taps = np.exp(2j * np.pi * turns) * np.hanning(_WINDOW + 1)[:-1]
    filters = _mel_filters(graph.weight("conv1.weight").shape[1])
    channel = graph.op("Unsqueeze", waveform, [1])
    padded = graph.op("Pad", channel, [0, 0, _WINDOW // 2, 0, 0, _WINDOW // 2], mode="reflect")
    spectrum = graph.op("Conv", padded, np.vstack([taps.real, taps.imag])[:, None], strides=[_HOP])
    power = graph.op("Conv", graph.op("Mul", spectrum, spectrum), np.hstack([filters, filters])[:, :, None])
    levels = graph.op("Div", graph.op("Log", graph.op("Max", power, 1e-20)), np.log(10))
    relative = graph.op("Max", graph.op("Sub", levels, graph.op("ReduceMax", levels)), -_RANGE)
    return graph.op("Div", graph.op("Add", relative, _USUAL_PEAK + 4), 4.0)


def _mel_filters(bands: int) -> FloatArray:
    """[bands, bins]: triangles of unit area on Slaney's scale, which is linear below 1 kHz and logarithmic above."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(8) / step, bands + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(step * (mels - 15)))
    hertz = np.linspace(0, 8000, _WINDOW // 2 + 1)
    triangles = [edges[band : band + 3] for band in range(bands)]
    return np.array([np.interp(hertz, corners, [0, 2 / np.ptp(corners), 0]) for corners in triangles])


def _embedding(graph: _Graph, log_mel: str) -> str:
    """[1, T, D]: two convolutions, and as many position embeddings as there are frames."""
    x = log_mel
    for name, stride in (("conv1", 1), ("conv2", 2)):
        x = graph.op(
            "Conv", x, graph.weight(f"{name}.weight"), graph.weight(f"{name}.bias"), pads=[1, 1], strides=[stride]
        )
        x = graph.op("Gelu", x)
    x = graph.op("Transpose", x, perm=[0, 2, 1])
    frames = graph.op("Shape", x, start=1, end=2)
    return graph.op("Add", x, graph.op("Slice", graph.weight("embed_positions.weight"), [0], frames))


def _attention(graph: _Graph, x: str, name: str) -> str:
    def heads(projection: str, order: list[int]) -> str:
        split = graph.op("Reshape", graph.linear(x, f"{name}.{projection}"), [0, 0, -1, _HEAD_WIDTH])
        return graph.op("Transpose", split, perm=order)

    logits = graph.op("MatMul", heads("q_proj", [0, 2, 1, 3]), heads("k_proj", [0, 2, 3, 1]))
    shares = graph.op("Softmax", graph.op("Mul", logits, _HEAD_WIDTH**-0.5))
    mixed = graph.op("Transpose", graph.op("MatMul", shares, heads("v_proj", [0, 2, 1, 3])), perm=[0, 2, 1, 3])
    return graph.linear(graph.op("Reshape", mixed, [0, 0, -1]), f"{name}.out_proj")
