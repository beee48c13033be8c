"""A lexicon with its grammar, as in Kaldi's `lang` directory."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from asrkit.decoder.network import Network, build_network
from asrkit.decoder.options import SearchOptions
from asrkit.hmm.model import AcousticModel
from asrkit.io.kaldi.tables import read_table
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lm.arpa import END, START, UNKNOWN
from asrkit.lm.automaton import WILDCARD
from asrkit.lm.grammar import Grammar, read_grammar
from asrkit.lm.ngram import read_sentences
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser
from asrkit.text.characters import fold
from asrkit.text.tags import is_tag


@dataclass(frozen=True)
class Lang:
    """What may be said, and how recognised words are rewritten for output. An n-gram may lean to `word_counts`."""

    lexicon: Lexicon
    grammar: Grammar
    normaliser: Normaliser
    word_counts: Mapping[str, int] | None = None

    @classmethod
    def read(cls, lexicon: Path, lm: Path | None, word_map: Path | None, text: Path | None = None) -> "Lang":
        words = read_lexicon(lexicon)
        grammar = read_grammar(lm, words)
        spoken = [word for word in grammar.vocabulary if word not in (START, END, UNKNOWN, WILDCARD)]
        if missing := _outside_phrases([word for word in spoken if not words.find(word)], words):
            message = "%s lacks words of %s, so no sentence with one of them can be recognised: %s"
            log.warning(message, lexicon, lm, listing(missing))
        lang = cls(words, grammar, Normaliser(read_table(word_map) if word_map else {}, rules=words.orthography))
        if not text:
            return lang
        said = (word for sentence in read_sentences(text, False, words) for word in sentence)
        return lang.with_word_counts(Counter(fold(word) for word in said if word in words.entries))

    def with_word_counts(self, counts: Mapping[str, int]) -> "Lang":
        return replace(self, grammar=self.grammar.adapted_to(counts), word_counts=counts)

    def network(self, model: AcousticModel, options: SearchOptions) -> Network:
        if self.grammar.interpreter and WILDCARD in self.grammar.vocabulary and WILDCARD not in self.lexicon.entries:
            problem = f"{self.grammar.source}: has a wildcard, which only a bundle can fill"
            raise InputError(f"{problem}. Tune without it, and give it to `bundle` or `transcribe` with --lm.")
        return build_network(self.lexicon, self.grammar, model.trans_model, options.optional_silence)

    def with_grammar(self, grammar: Grammar, known: Lexicon) -> "Lang":
        """Its lexicon has just the grammar's words, in the grammar's spelling, from `known` or else proposed."""
        entries = {word: known.entries[entry] for word in grammar.vocabulary if (entry := _entry_of(word, known))}
        missing = [word for word in grammar.vocabulary if word not in entries and not is_tag(word)]
        entries |= Proposer(known).supply(missing, grammar.source).entries
        if hopeless := _outside_phrases([word for word in missing if word not in entries], known):
            message = "%s: no sentence with these words can be recognised: %s. Give their pronunciations with --lexicon"
            log.warning(message, grammar.source, listing(hopeless))
        return replace(self, lexicon=replace(known, entries=entries), grammar=grammar)

    def with_words(self, extra: Lexicon) -> "Lang":
        """The same grammar, with the pronunciations of `extra`. An n-gram or a word loop takes in its new words."""
        lexicon = self.lexicon.updated(extra)
        in_grammar = {lexicon.find(word) for word in self.grammar.vocabulary}
        new_words = [word for word in extra.entries if lexicon.find(word) not in in_grammar]
        if self.grammar.allows_any_order:
            return replace(self, lexicon=lexicon, grammar=self.grammar.with_unigrams(new_words))
        if new_words:
            message = "the bundle's grammar has no place for these words: %s. Give another with --lm or --phrases."
            log.warning(message, listing(new_words))
        return replace(self, lexicon=lexicon)


def _outside_phrases(words: list[str], lexicon: Lexicon) -> list[str]:
    in_phrases = {fold(word) for phrase in lexicon.phrases.values() for word in phrase}
    return [word for word in words if fold(word) not in in_phrases]


def _entry_of(word: str, lexicon: Lexicon) -> str | None:
    """The one entry that a word stands for, with any punctuation around it."""
    if entry := lexicon.find(word):
        return entry
    matches = [match.word for match in lexicon.match([word])]
    return matches[0] if len(matches) == 1 and matches[0] in lexicon.entries else None
