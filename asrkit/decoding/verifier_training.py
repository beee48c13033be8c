"""Training the verifier on a dev set's own decodes, and on near misses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.confidence.measures import Measurer, Measures
from asrkit.confidence.near_misses import Excerpt, NearMisses, Phrase, excerpts
from asrkit.confidence.verifier import Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.fit import FrameFit
from asrkit.decoder.lattice import Lattice
from asrkit.decoder.network import build_network
from asrkit.decoder.options import FILLER, Weights
from asrkit.decoding.dev_set import DevSet
from asrkit.features.frames import FRAMES_PER_SECOND
from asrkit.lexicon.lexicon import Lexicon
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
        self._scores = scores
        self._places = {u: index for index, u in enumerate(dev.utterances)}
        self._measurer = Measurer(dev.model, dev.lang.lexicon)
        self._near_misses = NearMisses(dev.lang.lexicon)
        # Excerpts are also cut from training copies and noise clips. Each makes two trials.
        transcribed = [u for u, entry in enumerate(dev.features.entries) if entry.words is not None]
        self.utterances = np.random.default_rng(0).permutation(transcribed)[: wanted // 2].tolist()
        frames = max(np.diff(dev.features.offsets)[self.utterances].sum(), 1)
        self._excerpts_per_frame = min(wanted / 2 / frames, _MOST_EXCERPTS_PER_SECOND / FRAMES_PER_SECOND)

    def scores_of(self, u: int) -> FloatArray:
        return self._scores[self._places[u]] if u in self._places else self.dev.scores_of(u)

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
            said = [excerpt.words for excerpt in group if excerpt.words]
            others = [self._near_misses.of(phrase, rng) for phrase in said] + [(self._near_misses.any_word(rng),)]
            for phrases in (said + others[::2], others):
                decoder = self._decoder(phrases)
                examples += filter(None, (self._of_excerpt(excerpt, decoder) for excerpt in group))
        return examples

    def _excerpts(self, u: int, rng: np.random.Generator) -> list[Excerpt]:
        lexicon = self.dev.lang.lexicon
        scores = self.scores_of(u)
        words = lexicon.spell(self.dev.features.entries[u].words or ())
        if not words:
            return [Excerpt(scores, ())] if len(scores) else []
        try:
            word_at = self._measurer.align(words, FrameFit.of(self.dev.model, scores)).words
        except InputError:  # The text is too long for the audio.
            return []
        cut = list(excerpts(scores, words, word_at, math.ceil(self._excerpts_per_frame * len(scores)), rng))
        if u % _UTTERANCES_PER_TASK == 0:
            cut.append(Excerpt(scores[word_at < 0], ()))  # The pauses, with whatever noise is in them.
        return [excerpt for excerpt in cut if len(excerpt.scores) and set(excerpt.words) <= lexicon.entries.keys()]

    def _decoder(self, phrases: list[Phrase]) -> Decoder:
        dev = self.dev
        grammar = sentence_grammar(phrases, "the near misses")
        lexicon = Lexicon({word: dev.lang.lexicon.entries[word] for word in grammar.vocabulary})
        search = replace(dev.options.for_fixed_sentences(), filler=FILLER)
        network = build_network(lexicon, grammar, dev.model.trans_model, search.optional_silence)
        return Decoder(dev.model, network, self.weights, search)

    def _of_excerpt(self, excerpt: Excerpt, decoder: Decoder) -> Example | None:
        lattice = decoder.decode_scores([excerpt.scores])
        measures = self._measurer.measure(lattice, FrameFit.of(self.dev.model, excerpt.scores))
        if not measures:
            return None

        def as_said(word: str) -> str:
            return next((said for said in excerpt.words if self._near_misses.sound_alike(word, said)), word)

        return Example(measures, *_compared([as_said(word) for word in lattice.best_words()], excerpt.words))
