"""The decoder: from blocks of scores to a lattice."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from asrkit.decoder.fit import FrameFit, with_filler
from asrkit.decoder.lattice import END_WORD, Lattice
from asrkit.decoder.network import Network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoder.state import ARC, Search, checkpoint, start_search, with_more_tokens, with_room
from asrkit.decoder.tokens import Settings, advance, wanted_states
from asrkit.features.frames import blank, runs_of
from asrkit.hmm.model import AcousticModel, Selector, score_blocks, silence_scores, utterance_blocks
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.jit import NEVER

_WIDE_OPEN = 1e20
# At each end of a run of blank frames: enough for a word to finish, and for its path to pass through silence.
_EDGE_FRAMES = 15
# A block of scores [frames, S] and None, or a block of a selector's inputs and that selector.
_Input = tuple[FloatArray, Selector | None]


class Decoded(NamedTuple):
    """Dynamic selection gives no `fit`. `evaluated` is its work, in units of scoring one frame in full."""

    lattice: Lattice
    fit: FrameFit | None
    evaluated: float = 0.0


class Partial(NamedTuple):
    """The words that the best path has finished. It is `complete` if it rests in silence after a whole sentence."""

    words: list[Interval]
    complete: bool


def resolved(model: AcousticModel, *layers: Weights) -> Weights:
    """Fill in unset weights: later layers win, and the model's defaults come last."""
    weights = Weights(acoustic_scale=model.natural_scale, word_penalty=0.0, prior_exponent=0.0, transition_scale=1.0)
    for layer in layers:
        given = {name: value for name, value in asdict(layer).items() if value is not None}
        weights = replace(weights, **given)
    return weights


def shorten_blanks(features: FloatArray, network: Network) -> tuple[FloatArray, IntArray]:
    """The features [N, D] to search, and the original frame at each of their boundaries [N + 1].

    Every path would spend the middle of a long blank run in silence, so it is left out. Without speech, all is.
    """
    is_blank = blank(features)
    # Without a silence model, what is kept must be too short for a word.
    edge = _EDGE_FRAMES if network.tree.has_silence else 1
    searched = np.full(len(features), not is_blank.all())
    for run in runs_of(is_blank):
        searched[run][edge:-edge] = False
    frames = np.append(np.flatnonzero(searched), len(features))
    return (features if searched.all() else features[searched]), frames


class Decoder:
    """Holds no state between utterances, so threads can share one.

    Of two words that lead to one state of the grammar, the search goes on only from the better if they end in different
    phones. With `keeps_rivals` the lattice has both, at the price of a wrong context for the next word's first phone.
    """

    def __init__(
        self,
        model: AcousticModel,
        network: Network,
        weights: Weights,
        options: SearchOptions,
        lattice_beam: float = 8.0,
        keeps_rivals: bool = False,
    ) -> None:
        self.model = model
        self.network = network
        self.weights = resolved(model, weights)
        self.options = options
        self.lattice_beam = lattice_beam
        self.keeps_rivals = keeps_rivals
        self.settings = _settings(model, self.weights, options)
        if options.selection:
            model.selector(options.selection)  # A model that cannot select says so now, before any work is done.

    def decode(self, features: FloatArray, with_fit: bool = True) -> Decoded:
        """Search an utterance's features [T, D]."""
        searched, frames = shorten_blanks(features, self.network)
        if self.options.selection:
            selector = self.model.selector(self.options.selection)
            lattice = self._search(self._selective_inputs(searched, selector))
            return Decoded(replace(lattice, frames=frames[lattice.frames]), None, selector.evaluated)
        fits = []

        def blocks() -> Iterator[FloatArray]:
            for block in score_blocks(self.model, searched, self.options.frame_step):
                if with_fit:
                    fits.append(FrameFit.of(self.model, block))
                yield block

        lattice = self.decode_scores(blocks())
        fit = FrameFit.spread(fits, frames[:-1], len(features), self.model.trans_model) if with_fit else None
        return Decoded(replace(lattice, frames=frames[lattice.frames]), fit)

    def decode_scores(self, blocks: Iterable[FloatArray]) -> Lattice:
        """Search an utterance's scores, given in blocks [frames, S]."""
        return self._search((self._filled(block), None) for block in blocks)

    def start(self) -> Search:
        """A search before its first frame."""
        return start_search(self.network, self.model.trans_model.size, self.settings.max_active, self.settings.beam)

    def extend(self, search: Search, scores: FloatArray) -> Search:
        """The search after further scores [frames, S]. The one that is given is used up."""
        return self._advance(search, self.settings, self._filled(scores), None)

    def partial(self, search: Search) -> Partial:
        """What a search that is still running has recognised so far."""
        counts = search.counts[0]
        tokens = search.tokens[: counts["tokens"]]
        last_node = tokens["entry"].flat[tokens["score"].argmax()] if len(tokens) else 0
        if last_node == 0:
            return Partial([], False)
        arcs = search.arcs[: counts["arcs"]]
        lattice = self._lattice_of(arcs[arcs["end"] <= last_node], search.nodes["frame"][: last_node + 1])
        words = [word._replace(score=None) for word in lattice.pruned(0.0).intervals()]
        best = tokens[tokens["score"].max(axis=1).argmax()]
        in_silence = self.network.tree.nodes["low"][best["node"]] < 0
        may_end = self.network.arcs.final_weights[best["state"]] > NEVER / 2
        return Partial(words, bool(words and in_silence and may_end))

    def _filled(self, scores: FloatArray) -> FloatArray:
        return with_filler(scores, self.model, self.options.filler) if self.options.filler else scores

    def _selective_inputs(self, features: FloatArray, selector: Selector) -> Iterator[_Input]:
        for block in utterance_blocks(features):
            if block.blank:
                yield silence_scores(self.model, block.frames), None
            else:
                yield selector.inputs(block.run, block.part), selector

    def _search(self, inputs: Iterable[_Input]) -> Lattice:
        settings = self.settings
        search = self.start()
        last_frame: _Input = (np.zeros((0, 0), np.float32), None)
        for block, selector in inputs:
            search = self._advance(search, settings, *last_frame)
            search = self._advance(search, settings, block[:-1], selector)
            last_frame = (block[-1:], selector)
        # In the last frame the best path may be in mid-word, and must not crowd out those that end one.
        search = self._advance(search, settings._replace(word_beam=_WIDE_OPEN, boundary_step=1), *last_frame)
        return self._lattice(search)

    def _advance(self, search: Search, settings: Settings, block: FloatArray, selector: Selector | None) -> Search:
        """Consume a whole block, making room whenever the compiled loop stops for it.

        Frames in which the token table filled are searched again with a larger one, so only the beams drop paths.
        """
        _, tree, arcs, _ = self.network
        block = np.ascontiguousarray(block, np.float32)
        while len(block):
            before = checkpoint(search)
            scores = selector.scores(block[0], wanted_states(search, tree))[None] if selector else block
            consumed = advance(search, tree, arcs, settings, scores)
            if search.counts["overflowed"][0]:
                search = with_more_tokens(before, 2 * len(search.tokens))
                continue
            block = block[consumed:]
            if consumed < len(scores):
                search = with_room(search, settings.penalty, self.lattice_beam)
        return search

    def _lattice(self, search: Search) -> Lattice:
        """End with the latest paths that completed a sentence. If none did, the lattice has no words."""
        counts = search.counts[0]
        nodes = search.nodes[: counts["nodes"]]
        final_weights = self.network.arcs.final_weights[nodes["state"]]
        is_final = final_weights > NEVER / 2
        reached_final = is_final[nodes["frame"] == nodes["frame"][-1]].any()
        accepts = is_final & self.network.tree.may_finish[nodes["gate"]] & (nodes["frame"] > 0)
        if not accepts.any():  # The last phone may expect another word after it.
            accepts = is_final
        if not accepts.any():
            accepts = nodes["frame"] == 0
            final_weights = np.zeros(len(nodes), np.float32)
        last_frame = nodes["frame"][accepts].max()
        last_nodes = np.flatnonzero(accepts & (nodes["frame"] == last_frame))

        closing = np.zeros(len(last_nodes), ARC)
        closing["start"] = last_nodes
        closing["end"] = len(nodes)
        closing["word"] = END_WORD
        closing["language"] = final_weights[last_nodes]
        arcs = np.concatenate([search.arcs[: counts["arcs"]], closing])
        if self.keeps_rivals:
            _join_contexts(arcs, nodes)
        lattice = self._lattice_of(arcs, np.append(nodes["frame"], counts["frame"]))
        return replace(lattice, reached_final=bool(reached_final)).pruned(self.lattice_beam)

    def _lattice_of(self, arcs: Array, frames: IntArray) -> Lattice:
        """From a search's records of arcs, and the frame of each node."""
        return Lattice(
            vocabulary=self.network.words,
            frames=frames,
            starts=arcs["start"].copy(),
            ends=arcs["end"].copy(),
            words=arcs["word"].copy(),
            acoustic=arcs["acoustic"] / self.settings.scale,
            language=arcs["language"].copy(),
            scale=self.settings.scale,
            penalty=self.settings.penalty,
        )


def _join_contexts(arcs: Array, nodes: Array) -> None:
    """Move the arcs, in place, to the first node of each frame and state of the grammar."""
    places = nodes["frame"].astype(np.int64) << 32 | nodes["state"]
    _, firsts, groups = np.unique(places, return_index=True, return_inverse=True)
    joined = np.append(firsts[groups], len(nodes))
    arcs["start"] = joined[arcs["start"]]
    arcs["end"] = joined[arcs["end"]]


def _settings(model: AcousticModel, weights: Weights, options: SearchOptions) -> Settings:
    """What the compiled loop needs of the options, and of weights that are all set."""
    value = asdict(weights)
    scale = value["acoustic_scale"]
    prior = scale * value["prior_exponent"] * model.trans_model.log_prior
    transitions = scale * value["transition_scale"] * model.trans_model.log_transitions
    # A path that has just paid the penalty competes with paths that have yet to, so the beams widen by it.
    widening = max(value["word_penalty"], 0.0)
    return Settings(
        scale=scale,
        penalty=value["word_penalty"],
        beam=min(options.beam + widening, _WIDE_OPEN),
        word_beam=min(options.word_beam + widening, _WIDE_OPEN),
        last_phone_beam=min((options.last_phone_beam or options.beam) + widening, _WIDE_OPEN),
        max_active=options.max_active,
        boundary_step=options.boundary_step,
        prior=prior.astype(np.float32),
        transitions=transitions.astype(np.float32),
    )
