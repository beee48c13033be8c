"""The manifests and data directories of a folder, read together."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.corpus import Sets, ids_of, with_distinct_ids
from asrkit.corpora.files import bare_stem
from asrkit.corpora.manifests import read_manifest
from asrkit.corpora.naming import key, places, set_named
from asrkit.corpora.rows import is_manifest
from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

_UNCHECKED = ("invalidated.tsv", "other.tsv")  # Common Voice's clips that listeners refused, or have not heard
_PRECEDENCE = ("test", "dev", "train", None)


def find_listings(files: Sequence[Path], audio: Sequence[Path]) -> dict[Path, str | None]:
    """Each manifest and wav.scp, with the set that its name or its folder gives it."""
    stems = {bare_stem(path) for path in audio}
    data_directories = {path.parent for path in files if path.name == "wav.scp"}
    found = [folder / "wav.scp" for folder in sorted(data_directories)]
    for path in files:
        is_transcript = path.suffix.lower() == ".txt" and bare_stem(path) in stems
        is_unchecked = path.name in _UNCHECKED and (path.parent / "clips").is_dir()
        if not (is_transcript or is_unchecked or path.parent in data_directories) and is_manifest(path):
            found.append(path)
    if not found:
        return {}
    place_of = places(Path(found[0].anchor), [*found, *audio])
    return {path: set_named(path.stem) or place_of[path].part for path in found}


def read_listings(root: Path, listings: dict[Path, str | None], strict: bool) -> Sets:
    """A stretch of audio that several files list counts once: in test, dev or train, in that order."""
    groups = []
    for path, part in listings.items():
        sets = {part: read_data(path.parent)} if path.name == "wav.scp" else read_manifest(path, strict, part)
        groups += [(own_part, path, utterances) for own_part, utterances in sets.items()]
    groups.sort(key=lambda group: _PRECEDENCE.index(group[0]))

    first: dict[Utterance, tuple[Path, Utterance]] = {}
    repeats: Counter[tuple[Path, Path]] = Counter()
    merged: Sets = {}
    taken: set[str] = set()
    for part, path, utterances in groups:
        fresh = []
        for utterance in utterances:
            other_path, other = first.setdefault(_stretch(utterance), (path, utterance))
            if other_path == path:
                fresh.append(utterance)
            elif other.words == utterance.words:
                repeats[path, other_path] += 1
            else:
                raise InputError(
                    f"{path}: gives {utterance.source} other words than {other_path} does. "
                    "Move one of the two away, or give the other as the corpus."
                )
        if fresh:
            fresh = with_distinct_ids(fresh, taken, _label(path, root))
            taken |= ids_of(fresh)
            merged.setdefault(part, []).extend(fresh)
    for (path, other_path), count in repeats.items():
        log.info("%s: %d of its utterances are taken from %s", path, count, other_path.name)
    return merged


def _stretch(utterance: Utterance) -> Utterance:
    """What is left of an utterance when only its audio counts."""
    source = os.path.normpath(utterance.source)
    return replace(utterance, name="", source=source, speaker="", words=None, recording=None)


def _label(listing: Path, root: Path) -> str:
    folders = listing.relative_to(root).parts[:-1]
    return key("-".join(folders) or listing.stem)
