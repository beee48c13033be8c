"""What every corpus becomes: train, dev and test data directories, and whatever comes with them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from asrkit.corpora.options import PrepareOptions
from asrkit.formats.audio import SUFFIXES
from asrkit.formats.datadir import Utterance, format_data, name_from
from asrkit.formats.lexicon import Lexicon
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer


@dataclass
class Corpus:
    """Sets that are None are taken from `train`. `dev_candidates` limits the speakers that dev may be drawn from.

    `retellings` are other transcripts of the utterances, written as the data directories dev-NAME and test-NAME.
    """

    name: str
    train: list[Utterance]
    test: list[Utterance] | None = None
    dev: list[Utterance] | None = None
    dev_candidates: set[str] | None = None
    lexicon: Lexicon | None = None
    files: dict[str, str | bytes] = field(default_factory=dict)
    retellings: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)
    note: str = ""


def visible_files(folder: Path) -> Iterator[Path]:
    """Every file below `folder`, in order, without hidden ones and the litter that archives from a Mac carry."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__MACOSX":
            continue
        if path.is_file():
            yield path.absolute()
        elif path.is_dir() and not folder.resolve().is_relative_to(path.resolve()):
            yield from visible_files(path)


def audio_files(folder: Path) -> dict[Path, Path]:
    """Audio files by their path without extension. X.WAV beside X.WAV.wav or X.flac counts once."""
    found: dict[Path, Path] = {}
    candidates = (path for path in visible_files(folder) if path.suffix.lower() in SUFFIXES)
    for path in sorted(candidates, key=lambda p: (SUFFIXES.index(p.suffix.lower()), -len(p.name))):
        found.setdefault(path.with_name(name_from(path)), path)
    return dict(sorted(found.items()))


def child(folder: Path, *names: str) -> Path | None:
    """The path below `folder`, in whichever letter case it exists."""
    for name in names:
        matches = (
            [path for path in sorted(folder.iterdir()) if path.name.lower() == name.lower()] if folder.is_dir() else []
        )
        if not matches:
            return None
        folder = matches[0]
    return folder


def spread(items: Iterable[str], count: int) -> set[str]:
    """`count` items at even steps through the sorted list. Ids often start with sex or age, which this balances."""
    names = sorted(set(items))
    return {names[int(position)] for position in (np.arange(count) + 0.5) * len(names) / count}


def hold_out(
    utterances: list[Utterance], share: float, candidates: set[str] | None = None
) -> tuple[list[Utterance], list[Utterance]]:
    """Split off a share of the speakers; of the utterances, if that would leave fewer than two speakers."""
    speakers = {utterance.speaker for utterance in utterances}
    by_speaker = len(speakers) > 2
    pool = (speakers & (candidates or speakers)) or speakers if by_speaker else {u.name for u in utterances}
    held = spread(pool, max(1, round(share * len(pool))))
    inside = [(u.speaker if by_speaker else u.name) in held for u in utterances]
    return [u for u, out in zip(utterances, inside) if not out], [u for u, out in zip(utterances, inside) if out]


def write_corpus(corpus: Corpus, source: Path, options: PrepareOptions, out: Writer) -> str:
    """`full` is what final models train on: train and dev together, unless the corpus has a dev set of its own."""
    full, test = corpus.train, corpus.test
    if len(full) < 3:
        raise InputError(f"{source}: has {len(full)} training utterances, too few to set any aside. Add recordings.")
    if test is None:
        full, test = hold_out(full, options.test_share)
    if options.max_speakers:
        kept = spread((u.speaker for u in full), options.max_speakers)
        full = [u for u in full if u.speaker in kept]
    train, dev = (full, corpus.dev) if corpus.dev else hold_out(full, options.dev_share, corpus.dev_candidates)
    lines = [f"{corpus.name}{': ' * bool(corpus.note)}{corpus.note}"]
    for name, utterances in {"train": train, "dev": dev, "full": full, "test": test}.items():
        if not utterances:
            raise InputError(f"{source}: has no utterances for the {name} set. Check that the corpus is complete.")
        versions = {name: utterances}
        for suffix, words in corpus.retellings.items() if name in ("dev", "test") else ():
            versions[f"{name}-{suffix}"] = [replace(u, words=words.get(u.name)) for u in utterances]
        for folder, version in versions.items():
            for file, content in format_data(version).items():
                out.text(f"{folder}/{file}", content)
        lines.append(f"{name}: {len(utterances)} utterances, {len({u.speaker for u in utterances})} speakers")
    out.text("corpus", corpus.name + "\n")
    if corpus.lexicon:
        out.text("lexicon.txt", corpus.lexicon.format())
    for file, extra in corpus.files.items():
        (out.path / file).write_bytes(extra.encode() if isinstance(extra, str) else extra)
    return "\n".join(lines)
