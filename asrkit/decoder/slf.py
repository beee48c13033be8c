"""Lattices in HTK's standard lattice format."""

from collections.abc import Iterator
from typing import NamedTuple

from asrkit.decoder.lattice import Lattice
from asrkit.features.frames import to_seconds
from asrkit.io.htk.mlf import escape

_NULL = "!NULL"


class _Link(NamedTuple):
    start: int
    end: int
    label: str
    acoustic: float = 0.0
    language: float = 0.0


def format_slf(lattice: Lattice, name: str) -> str:
    """Silence and the end of the sentence are !NULL."""
    frames, links = _one_word_per_node(lattice)
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={escape(name)}",
        f"lmscale={1 / lattice.scale:.6g} wdpenalty={-lattice.penalty / lattice.scale:.6g}",
        f"N={len(frames)} L={len(links)}",
    ]
    for node, frame in enumerate(frames):
        lines.append(f"I={node} t={to_seconds(frame):.2f}")
    for number, link in enumerate(links):
        lines.append(
            f"J={number} S={link.start} E={link.end} W={link.label} a={link.acoustic:.3f} l={link.language:.4f}"
        )
    return "\n".join(lines) + "\n"


def _one_word_per_node(lattice: Lattice) -> tuple[list[int], list[_Link]]:
    """The frame of each node, and the links, of an equal lattice in which all links into a node have one word.

    HTK keeps words on nodes. Where several words end in one of ours, each gets a node, and null links join those.
    """
    entering: list[dict[str, list[_Link]]] = [{} for _ in lattice.frames]
    for link in _links(lattice):
        entering[link.end].setdefault(link.label, []).append(link)

    frames: list[int] = []
    links = []
    renumbered: list[int] = []
    for frame, by_word in zip(lattice.frames.tolist(), entering):
        word_ends = range(len(frames), len(frames) + len(by_word))
        for end, own in zip(word_ends, by_word.values()):
            frames.append(frame)
            links += [link._replace(start=renumbered[link.start], end=end) for link in own]
        if len(word_ends) != 1:
            links += [_Link(end, len(frames), _NULL) for end in word_ends]
            frames.append(frame)
        renumbered.append(len(frames) - 1)
    return frames, links


def _links(lattice: Lattice) -> Iterator[_Link]:
    columns = (lattice.starts, lattice.ends, lattice.words, lattice.acoustic, lattice.language)
    for start, end, word, acoustic, language in zip(*(column.tolist() for column in columns)):
        label = escape(lattice.vocabulary[word]) if word >= 0 else _NULL
        yield _Link(start, end, label, acoustic, language)
