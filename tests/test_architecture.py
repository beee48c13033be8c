import ast
import pkgutil
import re
import sys
from pathlib import Path

import numpy as np
import soundfile
import toy

import asrkit
from asrkit.inference.options import RejectOptions
from asrkit.inference.transcription import Transcriber
from asrkit.runtime.executor import Executor

LAYERS = [
    {"runtime"},
    {"text"},
    {"io"},
    {"audio"},
    {"features", "lexicon", "svm"},
    {"hmm", "lm"},
    {"align", "decoder"},
    {"acoustic", "confidence", "corpora", "scoring"},
    {"decoding", "large_margin", "reading"},
    {"kws"},
    {"inference"},
    {"reporting", "interop", "server"},
    {"cli"},
]


ROOT = Path(asrkit.__file__).parent
HEIGHT = {package: height for height, layer in enumerate(LAYERS) for package in layer}


def imported_packages(path):
    """The packages of asrkit that a file imports, wherever in it and however it does so."""
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("asrkit.")} & set(HEIGHT)


def test_imports_point_one_way():
    imports = [(path, package) for path in ROOT.glob("*/**/*.py") for package in imported_packages(path)]
    assert len(imports) > 100
    for path, package in imports:
        own = path.relative_to(ROOT).parts[0]
        assert package == own or HEIGHT[package] < HEIGHT[own], f"{path} imports {package}"


def test_the_search_and_its_protocols_import_no_model():
    paths = [path for package in ("align", "decoder", "hmm") for path in ROOT.glob(f"{package}/*.py")]
    imported = set().union(*map(imported_packages, paths))
    assert "hmm" in imported
    assert not imported & {"svm", "acoustic"}


def test_a_file_passes_through_few_modules_on_its_way_to_words(sh):
    """Those in which any function runs, while a loaded GMM bundle turns a FLAC file into plain text.

    Other audio comes first, since the first use completes the loading.
    """
    sh("bundle gmm data/lexicon.txt plain")
    samples, _ = toy.speak(["moose", "kama"], np.random.default_rng(0))
    soundfile.write("take.flac", samples, toy.RATE)
    recogniser = asrkit.load("plain")
    recogniser._transcriber = Transcriber(recogniser._bundle, RejectOptions(), Executor(), confidences=False)
    recogniser.transcribe(toy.speak(["seek"], np.random.default_rng(1))[0], toy.RATE)
    modules = set()
    sys.setprofile(lambda frame, *_: modules.add(frame.f_globals.get("__name__", "")))
    try:
        text = recogniser.transcribe("take.flac").text
    finally:
        sys.setprofile(None)
    assert text == "moose kama"
    road = sorted(name for name in modules if name.startswith("asrkit."))
    assert 10 < len(road) <= 20, road


def test_the_architecture_page_names_code_that_exists():
    page = (ROOT.parent / "docs/architecture.md").read_text()
    names = re.findall(rf"`((?:{'|'.join(HEIGHT)})[./][\w./]+)`", page)
    assert len(names) > 30
    for name in names:
        assert (ROOT / name).exists() or pkgutil.resolve_name(f"asrkit.{name}"), name
