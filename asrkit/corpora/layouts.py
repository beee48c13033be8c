"""Tell corpora apart by their layout."""

from pathlib import Path

from asrkit.corpora import an4, fsdd, own, speechocean, timit
from asrkit.corpora.corpus import Corpus
from asrkit.runtime.errors import InputError


def read_corpus(source: Path, tier: str | None = None) -> Corpus:
    if not source.exists():
        raise InputError(f"{source}: no such file or folder. Check the path.")
    for root in _roots(source):
        for layout in (an4, speechocean, timit, fsdd):
            if layout.matches(root):
                return layout.read(root)
    return own.read(source, tier)


def _roots(source: Path) -> list[Path]:
    """`source`, then the folders that an archive or a disc may have wrapped the corpus in."""
    if not source.is_dir():
        return []
    inner = [path for path in source.iterdir() if path.is_dir() and not path.name.startswith((".", "__"))]
    wrappers = inner if len(inner) == 1 else [path for path in inner if path.name.lower() in ("timit", "data")]
    return [source, *(root for path in wrappers if not path.is_symlink() for root in _roots(path))]
