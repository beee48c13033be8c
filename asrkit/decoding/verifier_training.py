"""Training the verifier on a dev set's own decodes, and on near misses.

A dev set alone has few errors, and none of the kind that rejection is for: speech that the grammar does not cover. So
short excerpts of it are also decoded with small lists of phrases that sound like them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrkit.confidence.verifier import Measurer, Measures, Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.lattice import Lattice
from asrkit.decoder.network import build_network
from asrkit.decoder.options import FILLER, Weights
from asrkit.decoding.dev_set import DevSet
from asrkit.features.frames import FRAMES_PER_SECOND
from asrkit.hmm.model import FrameFit
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lexicon.pieces import join, word_groups
from asrkit.lm.phrase_list import sentence_grammar
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import batches
from asrkit.runtime.progress import log
from asrkit.svm.detector import Detector, has_both

_TOLERATED_ERRORS = 0.2
_UTTERANCES_PER_TASK = 4
_EXCERPTS_PER_GRAMMAR = 6
_MOST_EXCERPTS_PER_SECOND = 2
_FOLDS = 3
_WORD_COUNTS = (1, 1, 1, 1, 2, 2, 3, 4, 6, 8)
_SHORTEST_FRAMES = 22
_PAUSE_FRAMES = 30
_FEWEST_CANDIDATES = 4
_MOST_CANDIDATES = 3000
_HOMOPHONES = 10  # The most that a word is taken to have
Phrase = tuple[str, ...]
Excerpt = tuple[FloatArray, Phrase]  # Scores [T, S] that begin and end in silence, and the words that they hold


class Example(NamedTuple):
    """A recognised sentence, which of its words [W] were right, and whether it was as a whole."""

    measures: Measures
    right: BoolArray
    sentence_right: bool


def train_verifier(
    dev: DevSet, weights: Weights, scores: Sequence[FloatArray], lattices: Sequence[Lattice], trials: int
) -> Verifier | None:
    """`scores` and `lattices` are those of `dev.utterances`. None if there is too little to learn from."""
    maker = _Trials(dev, weights, scores, trials)
    decodes = list(zip(dev.utterances, lattices, dev.references))
    real = [example for example in dev.executor.map(_Trials.of_decode, maker, decodes) if example]
    tasks = batches(maker.utterances, _UTTERANCES_PER_TASK)
    made_up = list(chain(*dev.executor.map(_Trials.of_phrase_lists, maker, tasks, "Decoding near misses")))

    examples = real + made_up
    # Neighbouring examples share their audio, so each fold is a run of them.
    folds = np.concatenate([_FOLDS * np.arange(len(kind)) // max(len(kind), 1) for kind in (real, made_up)])
    sentences_right = np.array([example.sentence_right for example in examples], bool)
    if not has_both(sentences_right) or not has_both(_word_table(examples)[1]):
        log.info("%s has too few right and wrong words to calibrate confidences on", dev.features.source)
        return None
    sentence_vectors = np.array([example.measures.sentence for example in examples])
    sentences = Detector.train(sentence_vectors, sentences_right, folds, dev.executor)
    word_folds = np.repeat(folds, [len(example.right) for example in examples])
    words = Detector.train(*_word_table(examples), word_folds, dev.executor)
    if real and has_both(_word_table(real)[1]):
        words = words.recalibrated(*_word_table(real))  # Real decodes have far fewer errors than near misses.
    return Verifier(words, sentences)


def _word_table(examples: Sequence[Example]) -> tuple[FloatArray, BoolArray]:
    vectors = np.vstack([example.measures.words for example in examples])
    return vectors, np.concatenate([example.right for example in examples])


def _compared(recognised: Sequence[str], said: Sequence[str]) -> tuple[BoolArray, bool]:
    """Which recognised words are right, and whether the sentence is near enough."""
    right = np.zeros(len(recognised), bool)
    edits = Levenshtein.editops(recognised, said)
    for block in edits.as_matching_blocks():
        right[block.a : block.a + block.size] = True
    return right, len(edits) <= _TOLERATED_ERRORS * len(said)


class _Trials:
    """Makes examples. `scores` are those of `dev.utterances`, and about so many made-up trials are `wanted`."""

    def __init__(self, dev: DevSet, weights: Weights, scores: Sequence[FloatArray], wanted: int) -> None:
        self.dev = dev
        self.weights = weights
        self._scores = dict(zip(dev.utterances, scores))
        self._measurer = Measurer(dev.model, dev.lang.lexicon)
        self._entries = dev.lang.lexicon.entries
        self._words = [word for word, variants in self._entries.items() if (SILENCE,) not in variants]
        # Excerpts are also cut from training copies and noise clips. Each makes two trials.
        transcribed = [u for u, entry in enumerate(dev.features.entries) if entry.words is not None]
        self.utterances = np.random.default_rng(0).permutation(transcribed)[: wanted // 2].tolist()
        frames = max(np.diff(dev.features.offsets)[self.utterances].sum(), 1)
        self._excerpts_per_frame = min(wanted / 2 / frames, _MOST_EXCERPTS_PER_SECOND / FRAMES_PER_SECOND)

    def scores_of(self, u: int) -> FloatArray:
        return self._scores[u] if u in self._scores else self.dev.scores_of(u)

    def of_decode(self, decode: tuple[int, Lattice, list[str]]) -> Example | None:
        u, lattice, reference = decode
        measures = self._measurer.measure(lattice, FrameFit.of(self.dev.model, self.scores_of(u)))
        if not measures:
            return None
        entries = lattice.best_words()
        words = [self.dev.normaliser([word]) for word in join(entries)]
        right, sentence_right = _compared([part for parts in words for part in parts], reference)
        by_word = [parts.all() for parts in np.split(right, np.cumsum([len(parts) for parts in words])[:-1])]
        pieces = [group.stop - group.start for group in word_groups(entries)]
        return Example(measures, np.repeat(by_word, pieces), sentence_right)

    def of_phrase_lists(self, utterances: Sequence[int]) -> list[Example]:
        """Each excerpt is decoded twice: with near misses and its own words, and with near misses alone."""
        rng = np.random.default_rng(utterances[0])
        cut = [excerpt for u in utterances for excerpt in self._excerpts(u, rng)]
        examples: list[Example] = []
        for group in batches(cut, _EXCERPTS_PER_GRAMMAR):
            said = [words for _, words in group if words]
            others = [self._near_miss(phrase, rng) for phrase in said] + [self._any_words(1, rng)]
            for phrases in (said + others[::2], others):
                decoder = self._decoder(phrases)
                examples += filter(None, (self._of_excerpt(*excerpt, decoder) for excerpt in group))
        return examples

    def _excerpts(self, u: int, rng: np.random.Generator) -> list[Excerpt]:
        """Runs of an utterance's words, between its own opening and closing silence."""
        scores = self.scores_of(u)
        words = tuple(self.dev.lang.lexicon.spell(self.dev.features.entries[u].words or ()))
        if not words:
            return [(scores, ())] if len(scores) else []
        try:
            word_at = self._measurer.align(words, FrameFit.of(self.dev.model, scores)).words
        except InputError:  # The text is too long for the audio.
            return []
        spoken = np.flatnonzero(word_at >= 0)
        opening = scores[: spoken[0]][-_PAUSE_FRAMES:]
        closing = scores[spoken[-1] + 1 :][:_PAUSE_FRAMES]
        cut = {}
        for _ in range(math.ceil(self._excerpts_per_frame * len(scores))):
            length = min(int(rng.choice(_WORD_COUNTS)), len(words))
            first = int(rng.integers(len(words) - length + 1))
            phrase = words[first : first + length]
            frames = np.flatnonzero((word_at >= first) & (word_at < first + length))
            if len(frames) >= _SHORTEST_FRAMES and set(phrase) <= self._entries.keys():
                cut[first, length] = np.vstack([opening, scores[frames[0] : frames[-1] + 1], closing]), phrase
        if u % _UTTERANCES_PER_TASK == 0 and len(spoken) < len(scores):
            cut[0, 0] = scores[word_at < 0], ()  # The pauses, with whatever noise is in them.
        return list(cut.values())

    def _near_miss(self, phrase: Phrase, rng: np.random.Generator) -> Phrase:
        """Another phrase that it might be taken for: a part of it, or the same with words changed or added."""
        start = int(rng.integers(len(phrase)))
        stop = int(rng.integers(start, len(phrase))) + 1
        kind = rng.random()
        if kind < 0.3 and stop - start < len(phrase):
            return phrase[start:stop]
        if kind > 0.9:
            return phrase[:start] + self._any_words(1, rng) + phrase[start:]
        return phrase[:start] + tuple(self._neighbour(word, rng) for word in phrase[start:stop]) + phrase[stop:]

    def _any_words(self, count: int, rng: np.random.Generator) -> Phrase:
        return tuple(self._words[index] for index in rng.integers(len(self._words), size=count))

    def _neighbour(self, word: str, rng: np.random.Generator) -> str:
        """The nearest in phones of a few random words, or of thousands, so that some misses are far and some close."""
        count = round(np.exp(rng.uniform(np.log(_FEWEST_CANDIDATES), np.log(_MOST_CANDIDATES))))
        sounds = {other: self._entries[other][0] for other in self._any_words(count, rng)}
        nearest = process.extract(self._entries[word][0], sounds, scorer=Levenshtein.distance, limit=_HOMOPHONES)
        return next((other for _, _, other in nearest if not self._sound_alike(word, other)), word)

    def _sound_alike(self, one: str, other: str) -> bool:
        return not set(self._entries[one]).isdisjoint(self._entries[other])

    def _decoder(self, phrases: list[Phrase]) -> Decoder:
        dev = self.dev
        grammar = sentence_grammar(phrases, "the near misses")
        lexicon = Lexicon({word: self._entries[word] for word in grammar.vocabulary})
        search = replace(dev.options.for_fixed_sentences(), filler=FILLER)
        network = build_network(lexicon, grammar, dev.model.trans_model, search.optional_silence)
        return Decoder(dev.model, network, self.weights, search)

    def _of_excerpt(self, scores: FloatArray, said: Phrase, decoder: Decoder) -> Example | None:
        lattice = decoder.decode_scores([scores])
        measures = self._measurer.measure(lattice, FrameFit.of(self.dev.model, scores))
        heard = [next((own for own in said if self._sound_alike(word, own)), word) for word in lattice.best_words()]
        return Example(measures, *_compared(heard, said)) if measures else None
