"""A lexicon with its grammar, as in Kaldi's `lang` directory."""

from dataclasses import dataclass
from pathlib import Path

from asrkit.decoder.network import Network, build_network
from asrkit.decoder.options import SearchOptions
from asrkit.hmm.model import AcousticModel
from asrkit.io.kaldi.tables import read_table
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lm.arpa import END, START, UNKNOWN
from asrkit.lm.grammar import Grammar, read_grammar
from asrkit.runtime.errors import listing
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser
from asrkit.text.characters import fold
from asrkit.text.orthography import Orthography


@dataclass(frozen=True)
class Lang:
    """What may be said, and how recognised words are rewritten for output."""

    lexicon: Lexicon
    grammar: Grammar
    normaliser: Normaliser

    @classmethod
    def read(cls, lexicon: Path, lm: Path | None, word_map: Path | None) -> "Lang":
        words = read_lexicon(lexicon)
        grammar = read_grammar(lm, words)
        spoken = [word for word in grammar.vocabulary if word not in (START, END, UNKNOWN)]
        in_phrases = {fold(word) for phrase in words.phrases.values() for word in phrase}
        missing = [word for word in spoken if not words.find(word) and fold(word) not in in_phrases]
        if missing:
            message = "%s lacks words of %s, so no sentence with one of them can be recognised: %s"
            log.warning(message, lexicon, lm, listing(missing))
        return cls(words, grammar, read_normaliser(word_map, words.orthography))

    def network(self, model: AcousticModel, options: SearchOptions) -> Network:
        return build_network(self.lexicon, self.grammar, model.trans_model, options.optional_silence)


def read_normaliser(word_map: Path | None, rules: Orthography | None = None) -> Normaliser:
    mapping = read_table(word_map) if word_map else {}
    return Normaliser(mapping, rules=rules)
