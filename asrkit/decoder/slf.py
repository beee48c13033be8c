"""Lattices in HTK's standard lattice format."""

from asrkit.decoder.lattice import Lattice
from asrkit.features.frames import to_seconds
from asrkit.io.htk.mlf import escape

_NULL = "!NULL"


def format_slf(lattice: Lattice, name: str) -> str:
    """Silence and the end of the sentence are !NULL.

    HTK keeps words on nodes. So where several words end in one of ours, each gets a node, and null links join those.
    """
    entering: list[dict[str, list[int]]] = [{} for _ in lattice.frames]
    for arc, (end, word) in enumerate(zip(lattice.ends.tolist(), lattice.words.tolist())):
        label = escape(lattice.vocabulary[word]) if word >= 0 else _NULL
        entering[end].setdefault(label, []).append(arc)

    frames: list[int] = []
    links = []
    renumbered: list[int] = []
    for frame, by_word in zip(lattice.frames.tolist(), entering):
        word_ends = range(len(frames), len(frames) + len(by_word))
        for end, (label, arcs) in zip(word_ends, by_word.items()):
            frames.append(frame)
            for arc in arcs:
                start = renumbered[lattice.starts[arc]]
                links.append(_link(start, end, label, lattice.acoustic[arc], lattice.language[arc]))
        if len(word_ends) != 1:
            links += [_link(end, len(frames), _NULL, 0, 0) for end in word_ends]
            frames.append(frame)
        renumbered.append(len(frames) - 1)

    lines = [
        "VERSION=1.0",
        f"UTTERANCE={escape(name)}",
        f"lmscale={1 / lattice.scale:.6g} wdpenalty={-lattice.penalty / lattice.scale:.6g}",
        f"N={len(frames)} L={len(links)}",
        *(f"I={node} t={to_seconds(frame):.2f}" for node, frame in enumerate(frames)),
        *(f"J={number} {link}" for number, link in enumerate(links)),
    ]
    return "\n".join(lines) + "\n"


def _link(start: int, end: int, label: str, acoustic: float, language: float) -> str:
    return f"S={start} E={end} W={label} a={acoustic:.3f} l={language:.4f}"
