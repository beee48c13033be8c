"""Language models as the decoder sees them: one kind of automaton for word loops, n-grams, JSGF and templates."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.io.text import read_bytes
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lexicon.pieces import unlinked
from asrkit.lm.arpa import END, START, Arpa, Ngrams, NgramTrie, read_arpa
from asrkit.lm.automaton import WILDCARD, Automaton, Interpreter, Meaning, Understanding
from asrkit.lm.jsgf import read_jsgf
from asrkit.lm.sphinx_lm import SPHINX_MARK, read_sphinx_lm
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.artifacts import Folder, is_artifact, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import NEVER
from asrkit.runtime.staging import Writer
from asrkit.text.characters import fold

_ARC_ARRAYS = ("sources", "words", "weights", "targets")
_ARRAYS = (*_ARC_ARRAYS, "backoff_states", "backoff_weights", "final_weights")
_VOCABULARY = "vocabulary.json"
_INTERPRETED = ("tagged.jsgf", "intents.yaml")
_EMPTY_ARCS_PER_WORD = 3
_COST_OF_A_SENTENCE = 3.0
_COST_OF_GIVING_UP = 15.0  # With the other, it must stay within the beam.
_TEXT_SHARE = 0.4
_EVEN_SHARE = 0.15
_RESCALING_POWER = 0.7
_RAREST = 1e-10

_HEAD_BYTES = 1 << 16
_ARPA_SIGN = rb"(?i)\\data\\\s+ngram\s"
_JSGF_SIGN = rb"(?i)#JSGF|\bgrammar\s+[^\s;]{1,200}\s*;|\bpublic\s*<"
_TEMPLATES_SIGN = rb"""(?m)^\W{0,3}intents["']?\s*:"""
# How the files of KenLM, SRILM, IRSTLM, older Sphinx and OpenFst begin, without their zero bytes.
_BINARY_MODELS = (b"mmap lm ", b"SRILM_BINARY", b"blmt", b"\x11Darpa Trigram", b"\xd6\xfd\xb2\x7e")


@dataclass(frozen=True)
class Grammar:
    """Arcs are (source, word, weight, target), and weights are natural logs.

    A state with no arc for a word passes it to its back-off state, if that is not -1. A state in which no sentence
    can end has the final weight NEVER. `source` names the grammar in messages. Only one with tags, wildcards or
    intents has an `interpreter`.
    """

    vocabulary: list[str]
    start: int
    sources: IntArray
    words: IntArray
    weights: FloatArray
    targets: IntArray
    backoff_states: IntArray
    backoff_weights: FloatArray
    final_weights: FloatArray
    source: str = "the language model"
    interpreter: Interpreter | None = None

    def meaning(self, words: Sequence[str]) -> Meaning:
        """What the grammar's tags make of one of its sentences. Without tags, every word counts."""
        if not self.interpreter or not words:
            return Meaning({}, list(words), list(range(len(words))))
        owners, parts = zip(*((index, part) for index, word in enumerate(words) for part in unlinked(word)))
        meaning = self.interpreter.meaning(parts)
        return meaning._replace(keywords=sorted({owners[index] for index in meaning.keywords}))

    def understand(self, said: Sequence[tuple[str, bool]]) -> Understanding | None:
        """The slots and intent of a sentence, given as each word and whether it is a wildcard's."""
        if not self.interpreter or not said:
            return Understanding({})
        parts = [(WILDCARD if is_free else part, part) for word, is_free in said for part in unlinked(word)]
        return self.interpreter.understand(*zip(*parts))

    def _with_arcs(self, new_words: Sequence[str], *arcs: Any) -> "Grammar":
        """With further words and arcs. The arcs' sources, words, weights and targets broadcast."""
        columns = zip(_ARC_ARRAYS, np.broadcast_arrays(*arcs))
        longer: dict[str, Any] = {name: np.append(getattr(self, name), column) for name, column in columns}
        return replace(self, vocabulary=[*self.vocabulary, *new_words], **longer)

    def looping(self) -> "Grammar":
        """Any number of the sentences, with the word END between them. At a cost, it may also cut one short."""
        endings = np.maximum(self.final_weights, -_COST_OF_GIVING_UP)
        states = np.flatnonzero(np.arange(len(endings)) != self.start)
        restarts = endings[states] - _COST_OF_A_SENTENCE
        endings[self.start] = 0
        ending_anywhere = replace(self, final_weights=endings)
        return ending_anywhere._with_arcs([END], states, len(self.vocabulary), restarts, self.start)

    def restricted_to(self, allowed: BoolArray) -> "Grammar":
        """Without the words that `allowed` [vocabulary] leaves out, nor the arcs that then lie on no sentence."""
        keep = allowed[self.words]
        if (self.final_weights < NEVER / 2).any():  # N-grams and word loops can end anywhere.
            sources = self.sources[keep]
            targets = self.targets[keep]
            from_start = _reachable(np.arange(len(self.final_weights)) == self.start, sources, targets)
            to_end = _reachable(self.final_weights > NEVER / 2, targets, sources)
            keep &= from_start[self.sources] & to_end[self.targets]
        return replace(self, **{name: getattr(self, name)[keep] for name in _ARC_ARRAYS})

    def with_phrases(self, phrases: Mapping[str, Sequence[str]]) -> "Grammar":
        """With an arc for each of the `phrases`, beside each path of arcs that spells its words."""
        if not phrases:
            return self
        folded = [fold(word) for word in self.vocabulary]
        leaving: dict[str, dict[int, list[int]]] = {}
        for arc, (source, word) in enumerate(zip(self.sources.tolist(), self.words.tolist())):
            leaving.setdefault(folded[word], {}).setdefault(source, []).append(arc)

        found: list[str] = []
        added = []
        for phrase, words in phrases.items():
            first, *others = [leaving.get(fold(word), {}) for word in words]
            paths = [[arc] for arcs in first.values() for arc in arcs]
            for arcs_from in others:
                paths = [[*path, arc] for path in paths for arc in arcs_from.get(self.targets[path[-1]], ())]
            word = len(self.vocabulary) + len(found)
            added += [(self.sources[path[0]], word, self.weights[path].sum(), self.targets[path[-1]]) for path in paths]
            if paths:
                found.append(phrase)
        return self._with_arcs(found, *zip(*added)) if found else self

    @property
    def allows_any_order(self) -> bool:
        """As n-grams and word loops do, whose other states all back off, in the end, to state 0."""
        return bool((self.backoff_states[1:] >= 0).all())

    def with_unigrams(self, words: Sequence[str]) -> "Grammar":
        """With further words in state 0, each as likely as its mean word, and with no history of their own."""
        weight = -math.log(max(int((self.sources == 0).sum()), 1))
        state = np.int32(0)
        return self._with_arcs(words, state, len(self.vocabulary) + np.arange(len(words)), weight, state)

    def adapted_to(self, counts: Mapping[str, int]) -> "Grammar":
        """Unigram rescaling of an n-gram, for the `counts` of a text's folded words: p(w | h) (q(w) / p(w)) ** power.

        q mixes the unigram p, the text's frequencies, and an even share, which raises the rare words that no text has.
        """
        seen = np.array([counts.get(fold(word), 0) for word in self.vocabulary])
        if not self.allows_any_order or not seen.any():
            raise InputError(f"{self.source}: is no n-gram of that text's words. Leave out --word-frequencies.")
        is_unigram = self.sources == 0
        unigram = np.bincount(self.words[is_unigram], np.exp(self.weights[is_unigram]), len(seen))
        mixed = (1 - _TEXT_SHARE - _EVEN_SHARE) * unigram + _TEXT_SHARE * seen / seen.sum() + _EVEN_SHARE / len(seen)
        factors = (mixed / np.maximum(unigram, _RAREST)) ** _RESCALING_POWER
        return replace(self, weights=self.weights + np.log(factors / np.average(factors, weights=unigram))[self.words])

    def save(self, writer: Writer) -> None:
        writer.meta["start"] = self.start
        writer.text(_VOCABULARY, json.dumps(self.vocabulary))
        for name in _ARRAYS:
            dtype = np.float32 if "weights" in name else np.int32
            writer.array(name, getattr(self, name).astype(dtype))
        if self.interpreter:
            writer.text(self.interpreter.stored_as, self.interpreter.text)

    @classmethod
    def load(cls, folder: Folder) -> "Grammar":
        arrays: dict[str, Any] = {name: folder.array(name) for name in _ARRAYS}
        stored = [folder.path / name for name in _INTERPRETED if (folder.path / name).exists()]
        interpreter = read_grammar(stored[0], Lexicon({})).interpreter if stored else None
        return cls(folder.json(_VOCABULARY), folder.meta["start"], **arrays, interpreter=interpreter)


def _reachable(reached: BoolArray, sources: IntArray, targets: IntArray) -> BoolArray:
    """Mark, besides the states that `reached` marks, all that arcs lead to from them."""
    while (onward := reached[sources] & ~reached[targets]).any():
        reached[targets[onward]] = True
    return reached


def read_grammar(path: Path | None, lexicon: Lexicon) -> Grammar:
    """An n-gram, JSGF, templates or the output of `train-lm`; without a path, a loop of the lexicon's words."""
    if path is None:
        return word_loop(sorted(lexicon.entries))
    if is_artifact(path):
        path = open_artifact(path, "language model").path / "lm.arpa"
    head = read_bytes(path)[:_HEAD_BYTES].replace(b"\0", b"")
    if head.startswith(_BINARY_MODELS):
        raise InputError(f"{path}: is a binary language model. Give the ARPA file that it was made from.")
    if head.startswith(SPHINX_MARK):
        grammar = from_arpa(read_sphinx_lm(path), str(path))
    elif re.search(_TEMPLATES_SIGN, head) or path.suffix.lower() in (".yaml", ".yml", ".json"):
        from asrkit.lm.intents import Templates

        templates = Templates(path)
        grammar = from_automaton(templates.automaton, templates)
    elif re.search(_ARPA_SIGN, head) or not (re.search(_JSGF_SIGN, head) or path.suffix.lower() in (".jsgf", ".gram")):
        grammar = from_arpa(read_arpa(path), str(path))
    else:
        rules = read_jsgf(path)
        has_tags = any(arc.word == WILDCARD or (arc.scope and arc.scope.tag) for arc in rules.automaton.arcs)
        grammar = from_automaton(rules.automaton, rules if has_tags else None)
    return grammar.with_phrases(lexicon.phrases)


def word_loop(words: list[str]) -> Grammar:
    """One state, in which all words are equally likely."""
    count = len(words)
    unigrams = Ngrams(np.arange(count)[:, None], np.full(count, -math.log10(count)), np.zeros(count))
    return from_arpa(Arpa(words, [unigrams]))


def from_automaton(automaton: Automaton, interpreter: Interpreter | None = None) -> Grammar:
    """Remove the empty arcs. A state may keep several arcs for one word, and the decoder follows them all."""
    ids: dict[str, int] = {}
    kept = [automaton.START]  # The start, and each state that a word leads to. It grows as it is walked.
    numbers = {automaton.START: 0}
    arcs = []
    final_weights = []
    followed = 0
    for source, state in enumerate(kept):
        ways = automaton.closure(state)
        for reached, (cost, _) in ways.items():
            followed += len(automaton.leaving[reached])
            for number in automaton.leaving[reached]:
                _, target, word, weight, _ = automaton.arcs[number]
                if word is not None:
                    if numbers.setdefault(target, len(kept)) == len(kept):
                        kept.append(target)
                    arcs.append((source, ids.setdefault(word, len(ids)), weight - cost, numbers[target]))
        final_weights.append(-ways[automaton.END][0] if automaton.END in ways else NEVER)
        automaton.require_at_most(max(len(arcs), followed / (1 + _EMPTY_ARCS_PER_WORD)))
    if not arcs or max(final_weights) == NEVER:
        raise InputError(f"{automaton.source}: accepts no sequence of words. Check its public rules, or its lists.")
    sources, words, weights, targets = map(np.array, zip(*arcs))
    states = np.full(len(kept), -1), np.zeros(len(kept)), np.array(final_weights)  # None of them backs off.
    return Grammar(list(ids), 0, sources, words, weights, targets, *states, automaton.source, interpreter)


def from_arpa(arpa: Arpa, source: str = "the language model") -> Grammar:
    """A state for each history that matters: one that some n-gram continues, or that has a back-off weight."""
    trie = NgramTrie(arpa)
    is_state = (trie.backoffs != 0) & (trie.lengths < len(arpa.orders))
    is_state[trie.parents] = True
    histories = np.flatnonzero(is_state)
    nearest = np.arange(len(is_state))  # Each n-gram if it is a state, or else its longest suffix that is
    while not is_state[nearest].all():
        nearest = np.where(is_state[nearest], nearest, trie.suffixes[nearest])
    state_of = (np.cumsum(is_state) - 1)[nearest]

    start, end = (arpa.vocabulary.index(word) if word in arpa.vocabulary else -1 for word in (START, END))
    endings = trie.log10(histories, np.full(len(histories), end)) if end >= 0 else np.zeros(len(histories))
    arcs = np.flatnonzero((trie.lengths > 0) & (trie.words != start) & (trie.words != end))
    return Grammar(
        vocabulary=arpa.vocabulary,
        start=int(state_of[np.searchsorted(trie.keys, start)]),  # A 1-gram's key is its word, and the root's is -1.
        sources=state_of[trie.parents[arcs]],
        words=trie.words[arcs],
        weights=math.log(10) * trie.log_probabilities[arcs],
        targets=state_of[arcs],
        backoff_states=np.where(histories > 0, state_of[trie.suffixes[histories]], -1),
        backoff_weights=math.log(10) * trie.backoffs[histories],
        final_weights=math.log(10) * endings,
        source=source,
    )
