"""Small ONNX encoders for tests: a log filter bank, whose frames lie at times that are known by construction."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

BANDS = 24


def write_encoder(path, hop=320, width=400, pads=(0, 0), time_last=False, mask=False, length="samples", **metadata):
    """Frame t is centred on sample hop * t + (width - 1) / 2 - pads[0]."""
    turns = np.outer(np.geomspace(200, 7000, BANDS), np.arange(width)) / 16000
    taps = np.exp(2j * np.pi * turns) * np.hanning(width)
    constants = {
        "real": taps.real[:, None].astype(np.float32),
        "imaginary": taps.imag[:, None].astype(np.float32),
        "floor": np.float32(0.01),
        "axis": np.array([1]),
    }
    window = {"strides": [hop], "pads": list(pads)}
    nodes = [
        helper.make_node("Unsqueeze", ["audio", "axis"], ["channel"]),
        helper.make_node("Conv", ["channel", "real"], ["a"], **window),
        helper.make_node("Conv", ["channel", "imaginary"], ["b"], **window),
        helper.make_node("Mul", ["a", "a"], ["aa"]),
        helper.make_node("Mul", ["b", "b"], ["bb"]),
        helper.make_node("Sum", ["aa", "bb", "floor"], ["power"]),
        helper.make_node("Log", ["power"], ["levels"]),
        helper.make_node("Transpose", ["levels"], ["frames"], perm=[0, 1, 2] if time_last else [0, 2, 1]),
    ]
    inputs = [helper.make_tensor_value_info("audio", TensorProto.FLOAT, [1, length])]
    if mask:
        inputs.append(helper.make_tensor_value_info(mask, TensorProto.INT64, [1, length]))
    outputs = [helper.make_tensor_value_info("frames", TensorProto.FLOAT, None)]
    weights = [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()]
    graph = helper.make_graph(nodes, "bank", inputs, outputs, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, path)
    return path
