"""The bundle called `english`: our acoustic model, with an encoder from the hub, and another package's words.

The model ships as a bundle's compressed files, without the encoder, dictionary and trigram. The first use puts them
together in the user's cache, as an ordinary bundle, so nothing else needs to know where it came from.
"""

import gzip
import json
import shutil
import zlib
from pathlib import Path

from asrkit.decoding.lang import Lang
from asrkit.features import encoder, hub
from asrkit.inference.packing import WORD_COUNTS, write_language
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.lm.grammar import read_grammar
from asrkit.lm.sphinx_lm import dictionary, trigram
from asrkit.runtime.artifacts import digest_of, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.resources import resource, user_cache
from asrkit.runtime.staging import Writer, run_stage, write_file
from asrkit.scoring.normaliser import Normaliser

NAME = "english"
SHIPPED = "models/english"
ENCODER = "moonshine-base:4,7"
_META = "meta.json"
_ENCODER_FILE = f"pass1/model/{encoder.STORED_AS}"
_GLANCE_BYTES = 1 << 16
_BORROWED = ("lexicon.txt", "lexicon.orthography.json", "grammar", "network", encoder.STORED_AS)


def find_bundle(name: Path) -> Path:
    """The folder that `name` stands for: itself, or the English bundle if there is no folder of that name."""
    if str(name) != NAME or name.is_dir():
        return name
    sources = [*sorted(resource(SHIPPED).rglob("*.gz")), dictionary(), trigram()]
    version = digest_of([_glance_at(path) for path in sources])[:16]
    folder = user_cache() / f"{NAME}-{version}"
    if not _is_whole(folder):
        from filelock import FileLock

        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            problem = f"{folder.parent}: cannot hold the English bundle ({error.strerror})"
            raise InputError(f"{problem}. Set ASRKIT_CACHE to a folder that can.") from None
        with FileLock(folder.parent / ".lock"):  # Another run may be at the same work.
            if not _is_whole(folder):
                _assemble(folder)
    return folder


def _glance_at(path: Path) -> str:
    """Tells a file's versions apart without reading it all. A gzip file ends with its checksum."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        stream.seek(max(size - _GLANCE_BYTES, 0))
        return f"{size} {zlib.crc32(stream.read())}"


def _is_whole(folder: Path) -> bool:
    try:
        open_artifact(folder, "bundle")
    except InputError:
        return False
    return True


def _assemble(folder: Path) -> None:
    weights = hub.prepare(ENCODER).read_bytes()

    def build(out: Writer) -> str:
        for file in resource(SHIPPED).rglob("*.gz"):
            name = file.relative_to(resource(SHIPPED)).with_suffix("")
            write_file(out.path / name, gzip.decompress(file.read_bytes()))
        out.meta.update(json.loads((out.path / _META).read_bytes()))
        (out.path / _META).unlink()
        (out.path / _ENCODER_FILE).write_bytes(weights)
        lexicon = read_lexicon(dictionary())
        lang = Lang(lexicon, read_grammar(trigram(), lexicon), Normaliser({}))
        write_language(lang.with_word_counts(json.loads((out.path / WORD_COUNTS).read_bytes())), out)
        return "English, with CMUdict and PocketSphinx's trigram"

    log.info("preparing %s in %s, which is done once and takes about a minute", NAME, folder)
    shutil.rmtree(folder, ignore_errors=True)  # A damaged copy.
    run_stage(folder, "bundle", "bundle", {}, {}, build)


def ship(bundle: Path, folder: Path) -> None:
    """Replace `folder` with a bundle from `recipes/english`, less what belongs to other packages.

    Each file is compressed alone and undated, so that version control stores again only those that change.
    """
    artifact = open_artifact(bundle, "bundle")
    if (bundle / _ENCODER_FILE).read_bytes() != hub.prepare(ENCODER).read_bytes():
        raise InputError(f"{bundle}: has another encoder than {ENCODER}. Name its own as ENCODER in {__name__}.")
    del artifact.meta["grammar"], artifact.meta["pass1"]["network"]
    contents = {_META: json.dumps(artifact.meta, indent=1).encode()}
    for name in artifact.manifest["files"]:
        if set(Path(name).parts).isdisjoint(_BORROWED):
            contents[name] = (bundle / name).read_bytes()
    for old in folder.rglob("*.gz"):
        old.unlink()
    for name, content in contents.items():
        write_file(folder / f"{name}.gz", gzip.compress(content, mtime=0))
