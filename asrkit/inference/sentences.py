"""Cutting a recording into pieces that each hold at most one sentence of a grammar.

Pauses alone cannot do it, since people pause within a command. So the grammar is searched as a loop, in which a
sentence may be finished or given up, and a filler takes in whatever else is said.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

from asrkit.decoder.decoder import Decoder
from asrkit.decoder.network import Network, build_network
from asrkit.decoder.options import FILLER, SearchOptions
from asrkit.decoding.lang import Lang
from asrkit.features.frames import Frames, lasting, runs_of, to_frames
from asrkit.hmm.model import SPEECHLIKE
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lm.arpa import END
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.arrays import BoolArray, FloatArray

_LOOPING_SEARCH = SearchOptions(beam=24, word_beam=24, boundary_step=2, filler=FILLER)
# All lengths are in frames.
_SHORTEST_SOUND = 5
_SHORT_BREATH = 15
_BREATH = 40
_PAUSE = 100  # This sets other speech apart from a sentence.
_LONG_PAUSE = 150  # This ends a sentence that could go on.
_LONG_SENTENCE = 80


@dataclass(frozen=True)
class SentenceCutter:
    """`decoder` is that of one sentence of `lang`."""

    decoder: Decoder
    lang: Lang

    @cached_property
    def _looping(self) -> Decoder:
        """For any number of the grammar's sentences, amid other sounds."""
        model = self.decoder.model
        search = replace(_LOOPING_SEARCH, frame_step=self.decoder.options.frame_step)
        lexicon = self.lang.lexicon.updated(Lexicon({END: [(SILENCE,)]}))
        network = build_network(lexicon, self.lang.grammar.looping(), model.trans_model)
        return Decoder(model, network, self.decoder.weights, search, lattice_beam=1.0)

    def cut(self, features: Frames, scores: FloatArray | None = None) -> list[slice]:
        """A recording's pieces, which together are all of it. Its `scores` may be known already."""
        lattice, fit = self._looping.decode(features, scores=scores)
        assert fit
        quiet = ~lasting(fit.speechlike > SPEECHLIKE, _SHORTEST_SOUND)
        sentences: list[slice] = []
        for is_end, words in groupby(lattice.intervals(), lambda word: word.label == END):
            if not is_end:
                sentences += _finished(list(words), self.decoder.network)

        cuts = {cut for before, after in pairwise(sentences) if (cut := _cut_between(before, after, quiet))}
        for sentence in sentences:
            quiet[sentence] = False
        inner_pauses = [pause for pause in runs_of(quiet) if pause.start > 0 and pause.stop < len(quiet)]
        cuts |= {_middle(pause) for pause in inner_pauses if _length(pause) >= _PAUSE}
        return [slice(start, stop) for start, stop in pairwise([0, *sorted(cuts), len(features)])]


def _finished(words: Sequence[Interval], network: Network) -> Iterator[slice]:
    """The frames of the sentence, unless it was given up. It is several if long pauses part it into whole ones."""
    labels = [word.label for word in words]
    if not network.accepts(labels):
        return
    pauses = [k for k in range(1, len(words)) if to_frames(words[k].start - words[k - 1].end) >= _LONG_PAUSE]
    first = 0
    for pause, next_pause in pairwise([*pauses, len(words)]):
        are_whole = network.accepts(labels[first:pause]), network.accepts(labels[pause:next_pause])
        # A wildcard must not reach across the pause, into other talk.
        if all(are_whole) or (any(are_whole) and labels[pause - 1] == labels[pause] == WILDCARD):
            yield slice(to_frames(words[first].start), to_frames(words[pause - 1].end))
            first = pause
    yield slice(to_frames(words[first].start), to_frames(words[-1].end))


def _cut_between(before: slice, after: slice, quiet: BoolArray) -> int | None:
    """The middle of the longest pause. Any talk has stretches that fit a short sentence, so that needs a longer one."""
    pause = max(runs_of(quiet[before.stop : after.start]), key=_length, default=slice(0, 0))
    are_long = min(_length(before), _length(after)) >= _LONG_SENTENCE
    needed = _SHORT_BREATH if are_long else _BREATH
    return before.stop + _middle(pause) if _length(pause) >= needed else None


def _length(frames: slice) -> int:
    return frames.stop - frames.start


def _middle(frames: slice) -> int:
    return (frames.start + frames.stop) // 2
