"""Giving a trained recogniser other things to listen for: a new grammar, or further words in its own."""

from dataclasses import replace

from asrkit.decoding.lang import Lang
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lexicon.proposals import Proposer
from asrkit.lm.grammar import Grammar
from asrkit.runtime.errors import listing
from asrkit.runtime.progress import log
from asrkit.text.characters import fold
from asrkit.text.tags import is_tag


def with_grammar(lang: Lang, lexicon: Lexicon, grammar: Grammar) -> Lang:
    """Its lexicon has just the grammar's words, in the grammar's spelling."""
    entries = {word: lexicon.entries[entry] for word in grammar.vocabulary if (entry := _entry_of(word, lexicon))}
    in_phrases = {fold(word) for phrase in lexicon.phrases.values() for word in phrase}
    missing = [word for word in grammar.vocabulary if word not in entries and not is_tag(word)]
    entries |= Proposer(lexicon).supply(missing, grammar.source).entries

    if hopeless := [word for word in missing if word not in entries and fold(word) not in in_phrases]:
        message = "%s: no sentence with these words can be recognised: %s. Give their pronunciations with --lexicon."
        log.warning(message, grammar.source, listing(hopeless))
    return replace(lang, lexicon=replace(lexicon, entries=entries), grammar=grammar)


def _entry_of(word: str, lexicon: Lexicon) -> str | None:
    """The one entry that a word stands for, with any punctuation around it."""
    if entry := lexicon.find(word):
        return entry
    matches = [match.word for match in lexicon.match([word])]
    return matches[0] if len(matches) == 1 and matches[0] in lexicon.entries else None


def with_words(lang: Lang, extra: Lexicon) -> Lang:
    """The same grammar, with the pronunciations of `extra`. An n-gram or a word loop takes in its new words."""
    lexicon = lang.lexicon.updated(extra)
    in_grammar = {lexicon.find(word) for word in lang.grammar.vocabulary}
    new_words = [word for word in extra.entries if lexicon.find(word) not in in_grammar]
    grammar = lang.grammar
    if grammar.allows_any_order:
        grammar = grammar.with_unigrams(new_words)
    elif new_words:
        message = "the bundle's grammar has no place for these words: %s. Give another with --lm or --phrases."
        log.warning(message, listing(new_words))
    return replace(lang, lexicon=lexicon, grammar=grammar)
