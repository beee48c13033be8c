"""What a search that is still running has recognised so far."""

from typing import NamedTuple

import numpy as np

from asrkit.decoder.decoder import Decoder
from asrkit.decoder.state import Search
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.jit import NEVER


class Partial(NamedTuple):
    """The words that the best path has finished. It is `complete` if it rests in silence after a whole sentence."""

    words: list[Interval]
    complete: bool


def partial_result(decoder: Decoder, search: Search) -> Partial:
    counts = search.counts[0]
    tokens = search.tokens[: counts["tokens"]]
    if not len(tokens):
        return Partial([], False)
    index, position = np.unravel_index(tokens["score"].argmax(), tokens["score"].shape)
    token = tokens[index]
    last_node = int(token["entry"][position])
    if last_node == 0:
        return Partial([], False)

    arcs = search.arcs[: counts["arcs"]]
    lattice = decoder.lattice_of(arcs[arcs["end"] <= last_node], search.nodes["frame"][: last_node + 1])
    words = [word._replace(score=None) for word in lattice.pruned(0.0).intervals()]
    in_silence = decoder.network.tree.nodes["low"][token["node"]] < 0
    may_end = decoder.network.arcs.final_weights[token["state"]] > NEVER / 2
    return Partial(words, bool(words and in_silence and may_end))
