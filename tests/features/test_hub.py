"""Pretrained encoders. Whisper's graph is checked on small random weights, and fetching on the smallest model."""

import hashlib
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import onnx
import pytest
import scipy

from asrkit.features import hub as pretrained
from asrkit.features import whisper
from asrkit.features.encoder import Encoder

RATE = 16000
WIDTH = 128
SAMPLES = (np.random.default_rng(1).normal(0, 0.1, RATE) * np.hanning(RATE)).astype(np.float32)


def random_weights():
    shapes = {"conv1": (WIDTH, 80, 3), "conv2": (WIDTH, WIDTH, 3), "layer_norm": (WIDTH,)}
    for layer in range(2):
        shapes |= {f"layers.{layer}.self_attn.{name}_proj": (WIDTH, WIDTH) for name in ("q", "k", "v", "out")}
        shapes |= {f"layers.{layer}.{name}_layer_norm": (WIDTH,) for name in ("self_attn", "final")}
        shapes |= {f"layers.{layer}.fc1": (2 * WIDTH, WIDTH), f"layers.{layer}.fc2": (WIDTH, 2 * WIDTH)}
    rng = np.random.default_rng(0)
    weights = {"embed_positions.weight": rng.normal(0, 0.1, (1500, WIDTH))}
    for name, shape in shapes.items():
        weights[f"{name}.weight"] = rng.normal(0, np.prod(shape[1:]) ** -0.5, shape)
        if "k_proj" not in name:
            weights[f"{name}.bias"] = rng.normal(0, 0.1, shape[0])
    return {name: values.astype(np.float32) for name, values in weights.items()}


def by_numpy(weights, samples):
    """The normalised frames after each of the two layers, straight from the paper."""

    def linear(x, name):
        return x @ weights[f"{name}.weight"].T + weights.get(f"{name}.bias", 0)

    def normalised(x, name):
        return scipy.stats.zscore(x, axis=1) * weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def gelu(x):
        return x * scipy.stats.norm.cdf(x)

    spectrum = 200 * scipy.signal.stft(samples, nperseg=400, noverlap=240, boundary="even", padded=False)[2]
    levels = np.log10(whisper._mel_filters(80) @ np.abs(spectrum) ** 2 + 1e-30).T
    x = (np.maximum(levels - levels.max(), -8) + 5) / 4
    for name, stride in (("conv1", 1), ("conv2", 2)):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, ((1, 1), (0, 0))), 3, axis=0)[::stride]
        x = gelu(np.einsum("tik,oik->to", windows, weights[f"{name}.weight"]) + weights[f"{name}.bias"])
    x += weights["embed_positions.weight"][: len(x)]
    for layer, following in (("layers.0", "layers.1.self_attn_layer_norm"), ("layers.1", "layer_norm")):
        given = normalised(x, f"{layer}.self_attn_layer_norm")
        heads = zip(*(np.hsplit(linear(given, f"{layer}.self_attn.{name}_proj"), 2) for name in "qkv"))
        mixed = np.hstack([scipy.special.softmax(q @ k.T / 8, axis=1) @ v for q, k, v in heads])
        x += linear(mixed, f"{layer}.self_attn.out_proj")
        x += linear(gelu(linear(normalised(x, f"{layer}.final_layer_norm"), f"{layer}.fc1")), f"{layer}.fc2")
        yield normalised(x, following)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The hub's files of a Whisper that is in the table as `small`, and an empty cache."""
    header = {"__metadata__": {}, "model.decoder.unread": {"shape": [10**9], "data_offsets": [10**9, 5 * 10**9]}}
    data = b""
    for name, values in random_weights().items():
        header[f"model.encoder.{name}"] = {
            "shape": values.shape,
            "data_offsets": [len(data), len(data) + values.nbytes],
        }
        data += values.tobytes()
    content = len(json.dumps(header)).to_bytes(8, "little") + json.dumps(header).encode() + data
    (tmp_path / "files").mkdir()
    (tmp_path / "files/model.safetensors").write_bytes(content)
    small = pretrained.ENCODERS["whisper-base"]._replace(sha256=hashlib.sha256(content).hexdigest(), depth=2, layer=1)
    monkeypatch.setitem(pretrained.ENCODERS, "small", small)
    monkeypatch.setenv("ASRKIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "files"


def test_the_mel_filters_are_whispers():
    """The values are from Whisper's published filters."""
    filters = whisper._mel_filters(80)
    assert filters[0, :3] == pytest.approx([0, 0.02486259, 0], abs=1e-7)
    assert filters[1, :4] == pytest.approx([0, 0.00199082, 0.02287177, 0], abs=1e-7)


@pytest.mark.parametrize(("layers", "wanted"), [("", [0]), (":2", [1]), (":2,1", [0, 1])])
def test_a_folder_gives_the_layers_that_are_named_at_any_level(cli, folder, layers, wanted):
    encoder = Encoder.create(8000, Path(cli("encoder", f"{folder}{layers}").out.strip()))
    assert (encoder.rate, encoder.geometry.hop, encoder.geometry.offset) == (RATE, 320, 0)
    by_layer = [frames[:51] for frames in by_numpy(random_weights(), np.pad(SAMPLES, (0, 2 * RATE)))]
    expected = np.hstack([by_layer[layer] for layer in wanted])
    for gain in (1, 0.003):
        [[frames]] = encoder.network.run(gain * SAMPLES)
        assert np.std(frames - expected) < 0.04 * np.std(expected)


def test_a_folder_fills_the_cache_for_the_name_and_an_interrupted_run_leaves_nothing(cli, folder, monkeypatch):
    def interrupted(_model, partial, *_, **__):
        partial.write_bytes(b"half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("onnxruntime.quantization.quantize_dynamic", interrupted)
        cli("encoder", folder, status=130)
    assert not list(folder.parent.rglob("*.onnx*"))
    assert cli("encoder", folder).out == cli("encoder", "small").out


def test_what_names_no_encoder_is_refused_with_the_reason(cli, folder):
    assert "whisper-small" in cli("encoder", "wisper-small", status=1).err
    assert "has 2 layers" in cli("encoder", f"{folder}:3", status=2).err
    os.truncate(folder / "model.safetensors", 100_000)
    assert "no whole copy" in cli("encoder", folder, status=1).err


def test_with_no_network_and_no_cache_both_ways_on_are_named(tmp_path):
    environment = os.environ | {"HF_HUB_OFFLINE": "1", "ASRKIT_CACHE": str(tmp_path)}
    done = subprocess.run(["asrkit", "encoder", "whisper-base:3"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Connect to the network" in done.stderr
    assert "model.safetensors of openai/whisper-base in a folder, and run `asrkit encoder FOLDER:3`" in done.stderr


def test_a_fetched_encoder_has_its_declared_geometry_and_leaves_an_empty_home_empty(hub, here, tmp_path_factory):
    """onnxruntime's telemetry would keep a device id and a database of events there."""
    home = tmp_path_factory.mktemp("home")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_", "CI"))}
    environment = inherited | {"HOME": str(home), "ASRKIT_CACHE": "fresh"}
    command = ["asrkit", "features", "data/test", "out", "--encoder", "tiny-en", "--jobs", "1"]
    done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    assert "WARNING" not in done.stderr
    assert "INFO:" not in done.stderr
    assert not list(home.iterdir())

    undeclared = onnx.load("out/encoder.onnx")
    onnx.helper.set_model_props(undeclared, {})
    onnx.save(undeclared, "undeclared.onnx")
    declared, measured = (Encoder.create(RATE, Path(name)) for name in ("out/encoder.onnx", "undeclared.onnx"))
    assert declared.geometry == measured.geometry
    assert declared.extract(np.zeros(500, np.float32)).shape == (3, 288)
