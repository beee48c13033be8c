"""Pretrained encoders, from the Hugging Face Hub or a folder of its files: cut after a layer, quantised, and cached."""

import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np

from asrkit.runtime.arrays import blocks
from asrkit.runtime.artifacts import file_digest
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.progress import log, track
from asrkit.runtime.resources import user_cache
from asrkit.runtime.staging import replacing

if TYPE_CHECKING:
    from onnx import ModelProto

_BLOCK_BYTES = 4 << 20


class Family(NamedTuple):
    """`read` takes its `file` and a depth, and gives a graph and the names of its frames after 0 to that many layers.

    Frame t is centred on sample hop * t + offset, at 16 kHz.
    """

    file: str
    read: Callable[[IO[bytes], int], tuple["ModelProto", list[str]]]
    hop: int
    offset: int


class Pretrained(NamedTuple):
    """It has `depth` layers, of which `layer` is the one to use unless another is named. `sha256` is of the file.

    The matrix products `in_float` have inputs with a few huge values, beside which 8 bits would lose the rest.
    """

    family: Family
    repository: str
    revision: str
    sha256: str
    depth: int
    layer: int
    in_float: tuple[str, ...] = ()


def _read_whisper(stream: IO[bytes], depth: int) -> tuple["ModelProto", list[str]]:
    """A safetensors file starts with a table of its tensors, so only those that are needed are read."""
    from asrkit.features import whisper

    header = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
    start = stream.tell()
    names = [name for name in header if whisper.is_needed(name, depth)]
    sizes = [4 * math.prod(header[name]["shape"]) for name in names]
    weights = {}
    for name, size in track(zip(names, sizes), f"Reading {sum(sizes) >> 20} MB", len(names), sizes):
        stream.seek(start + header[name]["data_offsets"][0])
        weights[name] = np.frombuffer(stream.read(size), "<f4").reshape(header[name]["shape"])
    return whisper.build(weights, depth)


def _read_moonshine(stream: IO[bytes], depth: int) -> tuple["ModelProto", list[str]]:
    import onnx

    size = stream.seek(0, 2)
    stream.seek(0)
    parts = list(blocks(size, _BLOCK_BYTES))
    content = b"".join(stream.read(_BLOCK_BYTES) for _ in track(parts, f"Reading {size >> 20} MB", len(parts)))
    model = onnx.load_from_string(content)
    normalised = [node.output[0] for node in model.graph.node if node.name.endswith("input_layernorm/Mul")]
    return model, [*normalised, "last_hidden_state"]


WHISPER = Family("model.safetensors", _read_whisper, hop=320, offset=0)
MOONSHINE = Family("onnx/encoder_model.onnx", _read_moonshine, hop=384, offset=447)
ENCODERS = {
    "whisper-small": Pretrained(
        WHISPER,
        "openai/whisper-small",
        revision="973afd24965f72e36ca33b3055d56a652f456b4d",
        sha256="1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
        depth=12,
        layer=6,
        in_float=("layers.6.fc2", "layers.8.fc2"),
    ),
    "whisper-base": Pretrained(
        WHISPER,
        "openai/whisper-base",
        revision="e37978b90ca9030d5170a5c07aadb050351a65bb",
        sha256="07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
        depth=6,
        layer=4,
    ),
    "moonshine-base": Pretrained(
        MOONSHINE,
        "onnx-community/moonshine-base-ONNX",
        revision="b1e9b6aae3c3c7298f10c3798393fdf38e8fbbad",
        sha256="153e128e7abd64a74ee47f2c3f585c3171c4d46cbb368b032827934c4e01e779",
        depth=8,
        layer=6,
    ),
    "tiny-en": Pretrained(
        MOONSHINE,
        "onnx-community/moonshine-tiny-ONNX",
        revision="a6da1241cd305dcd64eab1edbd615f2bb9aabb95",
        sha256="cbbf580f703b2af2137e0f6d14cd87f31cc67bd858bfd8715403a9489982d1a5",
        depth=6,
        layer=4,
    ),
}
BEST = "whisper-small"


def prepare(choice: str) -> Path:
    """The ONNX file in the cache for NAME or FOLDER, which may end with :LAYER, or with :LAYER,LAYER for both."""
    from filelock import FileLock

    with_layers = re.fullmatch(r"(.+):(\d{1,2}(?:,\d{1,2})*)", choice)
    source, numbers = with_layers.groups() if with_layers else (choice, "")
    folder = None if source in ENCODERS else Path(source)
    name = _name_of(folder) if folder else source
    encoder = ENCODERS[name]
    layers = sorted({int(number) for number in numbers.split(",") if number}) or [encoder.layer]
    if layers[-1] > encoder.depth:
        raise UsageError(f"{name} has {encoder.depth} layers, so there is no layer {layers[-1]}. Name an earlier one.")

    file = user_cache() / "encoders" / f"{name}-{encoder.revision[:8]}-{'+'.join(map(str, layers))}.onnx"
    if not file.is_file():
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file.with_suffix(".lock")):  # Another run may be at the same work.
            if not file.is_file():
                log.info("preparing %s in %s, which is done once", name, file.parent)
                with (folder / encoder.family.file).open("rb") if folder else _on_the_hub(name, numbers) as stream:
                    model, normalised = encoder.family.read(stream, layers[-1])
                _write(model, [normalised[layer] for layer in layers], encoder, file)
    return file


def _name_of(folder: Path) -> str:
    """Of the encoder whose file is in `folder`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such file, folder or encoder. {suggestion(str(folder), ENCODERS)}")
    files = [folder / family.file for family in (WHISPER, MOONSHINE)]
    digests = {file_digest(file) for file in files if file.is_file()}
    for name, encoder in ENCODERS.items():
        if encoder.sha256 in digests:
            return name
    wanted = ", ".join(f"{encoder.family.file} of {encoder.repository}" for encoder in ENCODERS.values())
    raise InputError(f"{folder}: has no whole copy of any of these: {wanted}. Download one of them into it.")


@contextmanager
def _on_the_hub(name: str, layers: str) -> Iterator[IO[bytes]]:
    """The encoder's file, of which each read is one request."""
    from huggingface_hub import HfFileSystem

    encoder = ENCODERS[name]
    path = f"{encoder.repository}@{encoder.revision}/{encoder.family.file}"
    try:
        with HfFileSystem(token=False).open(path, "rb", cache_type="none") as stream:
            yield stream
    except Exception as error:  # The client's errors and its HTTP library's have no base class in common.
        raise InputError(
            f"{name} is not in the cache, and could not be fetched from the Hugging Face Hub ({type(error).__name__}). "
            f"Connect to the network and run this again. Or put {encoder.family.file} of {encoder.repository} in a "
            f"folder, and run `asrkit encoder FOLDER{layers and ':'}{layers}`."
        ) from None


def _write(model: "ModelProto", outputs: Sequence[str], encoder: Pretrained, file: Path) -> None:
    """The part of `model` that leads to `outputs`, side by side, with 8-bit matrix products."""
    import onnx
    from onnxruntime.quantization import quant_utils, quantize_dynamic

    model.graph.node.append(onnx.helper.make_node("Concat", outputs, ["frames"], axis=2))
    model.graph.output.append(onnx.helper.make_tensor_value_info("frames", onnx.TensorProto.FLOAT, [1, "T", "D"]))
    cut = onnx.utils.Extractor(model).extract_model(["input_values"], ["frames"])
    geometry = {"sample_rate": 16000, "frame_hop": encoder.family.hop, "frame_offset": encoder.family.offset}
    onnx.helper.set_model_props(cut, {key: str(value) for key, value in geometry.items()})
    quant_utils.add_pre_process_metadata(cut)  # It needs none, and would otherwise be told to.
    nowhere = logging.NullHandler()
    logging.root.addHandler(nowhere)  # The quantiser logs in a way that would otherwise configure the root logger.
    with replacing(file) as partial:
        # Weights keep to seven bits, since processors without VNNI would overflow on eight.
        quantize_dynamic(
            cut, partial, ["MatMul"], per_channel=True, reduce_range=True, nodes_to_exclude=encoder.in_float
        )
    logging.root.removeHandler(nowhere)
