import contextlib
import io
import json
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
import toy
import warm_start
from hypothesis import HealthCheck, settings

from asrkit.cli import run
from asrkit.io.text import legacy_encoding

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
ROOT = Path(__file__).parents[1]
STAND_IN = """#!/bin/sh
printf '%s\\t' "$@" >> calls
echo >> calls
echo '{}'
"""


def pytest_collection_modifyitems(items):
    """Two workers each start on half of the list. Recipes are slow, so they lead the halves, and quick tests end both.

    The one on real speech takes as long as all the others.
    """
    recipes = [item for item in items if "recipe" in item.fixturenames]
    real = [item for item in recipes if "corpora" in item.fixturenames]
    toys = [item for item in recipes if item not in real]
    ordered = real + [item for item in items if "recipe" not in item.fixturenames]
    middle = len(items) // 2
    items[:] = ordered[:middle] + toys + ordered[middle:]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def _asrkit(*arguments, status=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        outcome = Outcome(run([str(argument) for argument in arguments]), out.getvalue(), err.getvalue())
    assert outcome.status == status, outcome.err
    return outcome


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process, and check its exit status."""
    return _asrkit


@pytest.fixture(scope="session")
def warm_path():
    """A PATH on which `asrkit` starts at once. Only on Linux is it safe to fork after loading BLAS."""
    if sys.platform != "linux":
        yield os.environ["PATH"]
        return
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        Path(folder, "asrkit").write_text(warm_start.CLIENT.format(python=sys.executable, address=f"{folder}/socket"))
        Path(folder, "asrkit").chmod(0o755)
        command = [sys.executable, warm_start.__file__, str(listener.fileno())]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, pass_fds=[listener.fileno()], env=environment) as server:
            listener.close()  # If the server dies, commands then fail instead of waiting.
            yield f"{folder}{os.pathsep}{os.environ['PATH']}"
            server.kill()


@pytest.fixture(scope="session")
def recipe(warm_path):
    def run_recipe(name, *arguments, status=0, cwd=None):
        command = [ROOT / "recipes" / name / "run.sh", *arguments]
        environment = os.environ | {"PATH": warm_path}
        done = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, cwd=cwd, env=environment, check=False
        )
        assert done.returncode == status, done.stderr[-2000:]
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run_recipe


@pytest.fixture
def dry_run(tmp_path):
    """Run a recipe's script on the work folder `w`, and return the arguments of each call that it makes."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/asrkit").write_text(STAND_IN)
    (tmp_path / "bin/asrkit").chmod(0o755)
    (tmp_path / "w/data").mkdir(parents=True)
    (tmp_path / "w/data/corpus").write_text("timit\n")
    (tmp_path / "w/data/lexicon.txt").touch()
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}

    def run(name, *arguments, root=ROOT):
        (tmp_path / "calls").write_text("")
        corpus = [] if name == "demo" else ["--corpus", "c"]
        command = [root / "recipes" / name / "run.sh", *corpus, "--work", "w", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return [line.split("\t")[:-1] for line in (tmp_path / "calls").read_text().splitlines()]

    return run


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Keeps the tests out of the user's cache. Parallel workers share it, so `english` is prepared once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["ASRKIT_CACHE"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def hub():
    """For tests that fetch a pretrained encoder."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    try:
        get_hf_file_metadata(hf_hub_url("openai/whisper-base", "config.json"), token=False, timeout=10)
    except Exception as error:
        pytest.skip(f"the Hugging Face Hub cannot be reached ({type(error).__name__})")


@pytest.fixture(scope="session")
def corpora():
    if not os.environ.get("ASRKIT_CORPORA"):
        pytest.skip("ASRKIT_CORPORA is not set")
    return Path(os.environ["ASRKIT_CORPORA"])


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A work folder with a GMM, an exact and a compact SVM for the toy language. Tests must not change it."""
    work = tmp_path_factory.mktemp("toy")
    toy.write_corpus(work / "corpus")
    with contextlib.chdir(work):
        for line in (
            "prepare corpus data",
            "features data/train feats/train",
            "features data/dev feats/dev",
            "features data/test feats/test",
            "train-gmm data/lexicon.txt feats/train gmm --gaussians 2 --iterations 10",
            "align gmm data/lexicon.txt feats/train ali",
            "align gmm data/lexicon.txt feats/test ali-test",
            "dataset feats/train ali frames --cap 250 --context -2,0,2",
            "train-svm frames svm",
            "basis frames basis --size 200",
            "train-svm frames compact --basis basis",
            "tune svm data/lexicon.txt feats/dev tuning",
            "bundle svm data/lexicon.txt final --tuning tuning",
        ):
            _asrkit(*line.split())
    return work


@pytest.fixture
def here(trained, tmp_path, monkeypatch):
    """The current folder is an empty one, with links to everything in `trained`."""
    for path in trained.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def sh(here):
    """Run a command line, split as a shell would, in `here`."""
    return lambda line, status=0: _asrkit(*shlex.split(line), status=status)


@pytest.fixture
def saved(tmp_path):
    legacy_encoding.set(None)

    def save(content, name="file"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
