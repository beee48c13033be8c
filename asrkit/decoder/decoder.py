"""The decoder: from blocks of scores to a lattice."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from asrkit.decoder.lattice import END_WORD, Lattice
from asrkit.decoder.network import Network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoder.state import ARC, COUNTS, EMPTY, MEMO, NODE, TOKEN, Search, drop_dead_ends, rehash
from asrkit.decoder.tokens import Settings, advance
from asrkit.features.frames import Frames, blank, runs_of, view
from asrkit.hmm.model import AcousticModel, FrameFit, score_blocks, with_filler
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray, IntArray, grown
from asrkit.runtime.jit import NEVER

_WIDE_OPEN = 1e20
# At each end of a run of blank frames: enough for a word to finish, and for its path to pass through silence.
_EDGE_FRAMES = 15
_SPARE_TOKENS = 2000
_BYTES_PER_TOKEN = 300  # With its share of the hash tables and the lattice.
_MEMO_ENTRIES = 1 << 16
_ARCS_BEFORE_CLEANING = 1 << 20


class Decoded(NamedTuple):
    lattice: Lattice
    fit: FrameFit | None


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


def shorten_blanks(features: Frames, network: Network) -> tuple[Frames, IntArray]:
    """The features [N, D] to search, and the original frame at each of their boundaries [N + 1].

    Every path would spend the middle of a long blank run in silence, so it is left out. Without speech, all is.
    """
    is_blank = blank(features)
    phones = network.tree.nodes["phone"]  # Optional silence is the first.
    # Without a silence model, what is kept must be too short for a word.
    edge = _EDGE_FRAMES if phones[0] == SILENCE_ID or SILENCE_ID in phones else 1
    searched = np.full(len(features), not is_blank.all())
    for run in runs_of(is_blank):
        searched[run][edge:-edge] = False
    frames = np.append(np.flatnonzero(searched), len(features))
    return (features if searched.all() else view(features, frames[:-1])), frames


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

    def decode(self, features: Frames, with_fit: bool = True, scores: FloatArray | None = None) -> Decoded:
        """Search an utterance's features [T, D], or their `scores` [T, S] if those are known."""
        searched, frames = shorten_blanks(features, self.network)
        fit = None
        if with_fit:  # In the frames that are not searched, everything fits.
            labels = POSITIONS * len(self.model.trans_model.phones)
            fit = FrameFit(np.zeros(len(features), np.float32), np.zeros((len(features), labels), np.float16))

        def blocks() -> Iterator[FloatArray]:
            rows = frames[:-1]
            step = self.options.frame_step
            for block in score_blocks(self.model, searched, step) if scores is None else [scores[rows]]:
                if fit:
                    fit.best[rows[: len(block)]], fit.gaps[rows[: len(block)]] = FrameFit.of(self.model, block)
                rows = rows[len(block) :]
                yield block

        lattice = self.decode_scores(blocks())
        return Decoded(replace(lattice, frames=frames[lattice.frames]), fit)

    def decode_scores(self, blocks: Iterable[FloatArray]) -> Lattice:
        """Search an utterance's scores, given in blocks [frames, S]."""
        search = self.start()
        last_frame = np.zeros((0, self.model.trans_model.size), np.float32)
        for block in blocks:
            search = self.extend(self.extend(search, last_frame), block[:-1])
            last_frame = block[-1:]
        # In the last frame the best path may be in mid-word, and must not crowd out those that end one.
        closing = self.settings._replace(word_beam=_WIDE_OPEN, boundary_step=1)
        return self._lattice(self.extend(search, last_frame, closing))

    def start(self) -> Search:
        """A search before its first frame: no tokens, and one lattice node."""
        possible = len(self.network.tree.nodes) * len(self.network.arcs.final_weights)
        capacity = min(4 * self.options.max_active + _SPARE_TOKENS, 4 * possible)
        search = Search(
            counts=np.zeros(1, COUNTS),
            tokens=np.empty(capacity, TOKEN),
            slots=_hash_table(capacity),
            nodes=np.empty(8 * capacity, NODE),
            node_slots=_hash_table(capacity),
            arcs=np.empty(8 * capacity, ARC),
            memo=np.zeros(min(_MEMO_ENTRIES, 2 << possible.bit_length()), MEMO),
            emissions=np.zeros(self.model.trans_model.size, np.float32),
        )
        search.nodes[0] = (0.0, 0, self.network.start, 0, 0)
        search.counts["nodes"] = 1
        search.counts["beam"] = self.settings.beam
        search.counts["at_boundary"] = True
        return search

    def extend(self, search: Search, scores: FloatArray, settings: Settings | None = None) -> Search:
        """The search after further scores [frames, S]. The one that is given is used up.

        Frames in which the token table filled are searched again with a larger one, so only the beams drop paths.
        """
        if self.options.filler:
            scores = with_filler(scores, self.model, self.options.filler)
        scores = np.ascontiguousarray(scores, np.float32)
        while len(scores):
            # Later frames only add to the lattice, so these are all that it takes to go back.
            counts = search.counts.copy()
            tokens = search.tokens[: counts["tokens"][0]].copy()
            consumed = advance(search, self.network.tree, self.network.arcs, settings or self.settings, scores)
            if search.counts["overflowed"][0]:
                search = _with_more_tokens(search._replace(counts=counts, tokens=tokens), 2 * len(search.tokens))
            elif len(scores := scores[consumed:]):
                search = self._with_longer_lattice(search)
        return search

    def _with_longer_lattice(self, search: Search) -> Search:
        if search.counts["arcs"][0] > _ARCS_BEFORE_CLEANING:
            drop_dead_ends(search, self.settings.penalty, self.lattice_beam)
        size = max(len(search.arcs), 2 * int(search.counts["arcs"][0]) + 2 * len(search.tokens))
        return search._replace(nodes=grown(search.nodes, size), arcs=grown(search.arcs, size))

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


def _hash_table(capacity: int) -> IntArray:
    """An empty table that `capacity` entries leave more than half empty."""
    return np.full(1 << (2 * capacity).bit_length(), EMPTY, np.int32)


def _with_more_tokens(search: Search, capacity: int) -> Search:
    """The same search, with room for `capacity` tokens and word ends in a frame."""
    job = f"a search with {capacity:,} paths in one frame"
    limits.require_memory(capacity * _BYTES_PER_TOKEN, job, "Narrow --beam and --word-beam, or lower --max-active.")
    tokens = grown(search.tokens, capacity)
    larger = search._replace(tokens=tokens, slots=_hash_table(capacity), node_slots=_hash_table(capacity))
    rehash(larger)
    return larger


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
