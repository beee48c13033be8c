"""Estimate interpolated n-gram models (Chen and Goodman, 1998), and measure perplexity."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.io.kaldi.tables import read_transcripts
from asrkit.io.text import read_lines
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.arpa import END, IMPOSSIBLE, START, Arpa, Ngrams, NgramTrie
from asrkit.lm.classes import ClassBigram, class_bigram
from asrkit.lm.options import LmOptions
from asrkit.runtime.arrays import FloatArray, IntArray, spans
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.text.tags import MARKERS, is_tag

Sentences = Sequence[Sequence[str]]

_START_ID = 0


class _Counted(NamedTuple):
    """The N distinct n-grams of one order: their words [N, order] and counts [N].

    `histories` and `suffixes` [N] index the order below, for the n-gram without its last word and without its first.
    """

    words: IntArray
    histories: IntArray
    suffixes: IntArray
    counts: IntArray


def read_sentences(path: Path, ids: bool, lexicon: Lexicon | None) -> Sentences:
    """A data directory's transcripts, or a file's lines. With a lexicon, the words are spelled its way."""
    if path.is_dir():
        lines = read_transcripts(path / "text")
    elif ids:
        lines = read_transcripts(path)
    else:
        lines = {str(number): line.split() for number, line in read_lines(path)}
    if not any(lines.values()):
        raise InputError(f"{path}: has no words. Give a sentence on each line.")
    if not lexicon:
        tokens = {word for words in lines.values() for word in words}
        if marked := sorted(word for word in tokens if word[-1] in ".,;!?" and word[:-1] in tokens):
            log.warning(
                "%s: these count as words of their own: %s. Give --lexicon to match them.", path, listing(marked)
            )
        return [[word for word in words if word not in MARKERS] for words in lines.values()]
    # A noise that cannot be recognised would only part the words on either side of it.
    spelled = lexicon.spell_all(lines).values()
    return [[word for word in words if word in lexicon.entries or not is_tag(word)] for words in spelled]


def _tokens(sentences: Sentences, vocabulary: list[str]) -> tuple[IntArray, IntArray]:
    """Word ids [N], -1 where unknown, with sentence markers, and each one's position in its sentence."""
    ids = {word: index for index, word in enumerate(vocabulary)}
    tokens = [ids.get(word, -1) for sentence in sentences for word in (START, *sentence, END)]
    lengths = np.array([len(sentence) + 2 for sentence in sentences])
    return np.array(tokens, np.int64), spans(np.zeros_like(lengths), lengths)


def _count_ngrams(sentences: Sentences, vocabulary: list[str], highest_order: int) -> list[_Counted]:
    """The n-grams of each order, as far as the sentences are long enough to have any."""
    size = len(vocabulary)
    tokens, positions = _tokens(sentences, vocabulary)
    empty = np.zeros(size, np.int64)
    unigram_counts = np.bincount(tokens[positions > 0], minlength=size)
    levels = [_Counted(np.arange(size)[:, None], empty, empty, unigram_counts)]
    ending = tokens  # The n-gram of the latest order that ends at each token.
    for order in range(2, highest_order + 1):
        ends = np.flatnonzero(positions >= order - 1)
        if not len(ends):
            break
        all_keys = ending[ends - 1] * size + tokens[ends]
        keys, first, index, counts = np.unique(all_keys, return_index=True, return_inverse=True, return_counts=True)
        histories, last_words = np.divmod(keys, size)
        words = np.column_stack([levels[-1].words[histories], last_words])
        levels.append(_Counted(words, histories, ending[ends[first]], counts))
        ending = np.zeros_like(tokens)
        ending[ends] = index
    return levels


def estimate(sentences: Sentences, extra_words: Iterable[str], options: LmOptions) -> Arpa:
    """p(w | h) = (count(h w) - discount + mass(h) p(w | shorter h)) / total(h), down to a uniform distribution.

    Witten-Bell has no discount and a mass of one for each distinct follower. Kneser-Ney's mass is what it discounts,
    and its lower orders count distinct predecessors. `extra_words` get the probability of unseen words.
    With classes, their bigram stands between the counted bigrams and the unigram.
    """
    if options.distinct:
        sentences = list(dict.fromkeys(map(tuple, sentences)))
    words = set(extra_words).union(*sentences) - {START, END}
    vocabulary = [START, END, *sorted(words)]
    levels = _count_ngrams(sentences, vocabulary, options.order)
    lower: FloatArray = np.array([1 / (len(vocabulary) - 1)])  # The probabilities of the order below.
    orders: list[Ngrams] = []
    by_class = None
    for order, level in enumerate(levels, 1):
        counts = level.counts
        if options.smoothing == "kneser-ney":
            if order < len(levels):
                predecessors = np.bincount(levels[order].suffixes, minlength=len(counts))
                counts = np.where(level.words[:, 0] == _START_ID, counts, predecessors)  # A sentence's start has none.
            once = (counts == 1).sum()
            discount = np.clip(once / max(once + 2 * (counts == 2).sum(), 1), 0.1, 0.9)
            bonus = 0.0
        else:
            discount = 0.0
            bonus = 1.0
        followers = np.bincount(level.histories, counts > 0, len(lower))
        totals = np.bincount(level.histories, counts, len(lower)) + bonus * followers
        mass = (discount + bonus) * followers
        backoffs = np.where(followers > 0, mass / np.maximum(totals, 1), 1.0)
        own = np.maximum(counts - discount, 0) / totals[level.histories]
        shorter = lower[level.suffixes]
        if order == 2 and options.classes:
            lower[_START_ID] = 0
            by_class = class_bigram(level.words, lower, options.classes)
            shorter = by_class.seen
        probabilities = own + backoffs[level.histories] * shorter
        if orders:
            orders[-1] = orders[-1]._replace(backoffs=np.log10(backoffs))
        orders.append(Ngrams(level.words, np.log10(probabilities), np.zeros(len(probabilities))))
        lower = probabilities
    orders[0].log_probabilities[_START_ID] = IMPOSSIBLE
    if by_class:
        orders[:2] = _with_unseen_pairs(orders[0], orders[1], by_class)
    return Arpa(vocabulary, orders)


def _with_unseen_pairs(unigrams: Ngrams, bigrams: Ngrams, by_class: ClassBigram) -> tuple[Ngrams, Ngrams]:
    """An ARPA file can only back off to the unigram, so it lists the pairs that back off to the classes."""
    log_probabilities = unigrams.backoffs[by_class.new_pairs[:, 0]] + np.log10(by_class.unseen)
    unseen = Ngrams(by_class.new_pairs, log_probabilities, np.zeros(len(log_probabilities)))
    backoffs = unigrams.backoffs + np.log10(by_class.backoffs)
    return unigrams._replace(backoffs=backoffs), Ngrams(*map(np.concatenate, zip(bigrams, unseen)))


def perplexity(arpa: Arpa, sentences: Sentences) -> tuple[float, int]:
    """Perplexity over known words and sentence ends, and the number of unknown words."""
    trie = NgramTrie(arpa)
    tokens, positions = _tokens(sentences, arpa.vocabulary)
    scored = np.flatnonzero((positions > 0) & (tokens >= 0))
    histories = np.zeros(len(scored), np.int64)
    for back in range(len(arpa.orders) - 1, 0, -1):
        words = tokens[np.maximum(scored - back, 0)]
        usable = (positions[scored] >= back) & (words >= 0)
        longer, _ = trie.follow(histories, np.maximum(words, 0))
        histories = np.where(usable, longer, 0)
    mean = trie.log10(histories, tokens[scored]).mean()
    return float(10**-mean), int((tokens < 0).sum())
