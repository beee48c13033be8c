"""Fetch a free corpus, unpack it safely, and check that it is whole."""

import gzip
import shutil
import tarfile
import zlib
from pathlib import Path, PurePosixPath

import requests

from asrkit.corpora.layouts import read_corpus
from asrkit.lm.sphinx_lm import dictionary, trigram
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.progress import track
from asrkit.runtime.staging import Writer

HOMES = {
    "an4": "https://github.com/cmusphinx/an4/archive/HEAD.tar.gz",
    "fsdd": "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/HEAD.tar.gz",
    "speechocean762": "https://www.openslr.org/resources/101/speechocean762.tar.gz",
    "train-clean-5": "https://www.openslr.org/resources/31/train-clean-5.tar.gz",
    "train-clean-100": "https://www.openslr.org/resources/12/train-clean-100.tar.gz",
    "test-clean": "https://www.openslr.org/resources/12/test-clean.tar.gz",
}
SPHINX_ENGLISH = "en-us"
_LIBRISPEECH = ("train-clean-5", "train-clean-100", "test-clean")
_PIECE = 1 << 20
_TIMEOUT_SECONDS = 60


def download(name: str, url: str | None, out: Writer) -> str:
    folder = out.path / name
    if name == SPHINX_ENGLISH:
        folder.mkdir()
        shutil.copyfile(dictionary(), folder / "lexicon.txt")
        shutil.copyfile(trigram(), folder / "trigram.lm.bin")
        return "PocketSphinx's dictionary and trigram"
    if name not in HOMES:
        advice = suggestion(name, [*HOMES, SPHINX_ENGLISH])
        raise UsageError(f'"{name}" is not a free corpus that asrkit knows. {advice}')
    url = url or HOMES[name]
    if not url.startswith(("https://", "http://")):
        raise UsageError(f'url is "{url}". Give an http or https address.')
    _fetch(url, out.scratch / "archive")
    # Lists of books and speakers come beside a part of LibriSpeech, and are not kept.
    _unpack(out.scratch / "archive", f"LibriSpeech/{name}" if name in _LIBRISPEECH else "", folder, url)
    try:
        corpus = read_corpus(folder)
    except InputError as error:
        cause = str(error).replace(f"{out.path}/", "")
        raise InputError(f"{url}: does not hold {name}, or not all of it: {cause}") from None
    is_whole = all(Path(utterance.source).is_file() for utterance in corpus.utterances)
    if not is_whole or (corpus.name != name and name not in _LIBRISPEECH):
        raise InputError(f"{url}: does not hold {name}, or not all of it. Get it elsewhere and give it as --corpus.")
    return f"{name}: {len(corpus.utterances)} utterances"


def _fetch(url: str, target: Path) -> None:
    try:
        with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response, target.open("wb") as file:
            response.raise_for_status()
            promised = int(response.headers.get("content-length", 0))
            for piece in track(response.iter_content(_PIECE), "Downloading", promised // _PIECE + 1):
                if max(promised, file.tell()) > limits.ARCHIVE_BYTES:
                    raise InputError(f"{url}: is larger than {limits.ARCHIVE_BYTES >> 30} GB. Check the address.")
                file.write(piece)
    except OSError as error:
        raise InputError(f"{url}: the download failed ({error}). Try again, or give a copy as --corpus.") from None


def _unpack(archive: Path, inner: str, target: Path, url: str) -> None:
    """Write the regular files of the archive's folder `inner` below `target`. Links and devices are passed over."""
    total = 0
    try:
        with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for number, member in enumerate(tar):
                name = PurePosixPath(member.name)
                total += member.size
                if name.is_absolute() or ".." in name.parts:
                    raise InputError(f'{url}: would write outside its folder ("{name}"). Do not use this archive.')
                if total > limits.ARCHIVE_BYTES or number > limits.ARCHIVE_FILES:
                    raise InputError(f"{url}: unpacks to far more than any of these corpora. Do not use this archive.")
                if member.isfile() and name.is_relative_to(inner) and (content := tar.extractfile(member)):
                    path = target / name.relative_to(inner)
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with path.open("wb") as file:
                        shutil.copyfileobj(content, file)
            stream.read(_PIECE)  # gzip checks its CRC at the very end.
    except (tarfile.TarError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{url}: is not a whole .tar.gz archive ({error}). Try again.") from None
