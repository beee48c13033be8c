"""Bundles: everything that a recogniser needs, in one movable folder.

A bundle is a chain of decoding passes. Each pass after the first adapts the features to the words of the one before it.
It may also carry add-ons: a segmental rescorer, a large-margin aligner, a keyword spotter and an assessor. Aligning,
spotting and assessing work without theirs, and better with it. A bundle from `enrol` has no passes.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from asrkit.acoustic.base import Model
from asrkit.acoustic.models import load_model
from asrkit.decoding.lang import Lang
from asrkit.features.extractor import Imported
from asrkit.features.frontend import FrontEnd
from asrkit.inference.enrolled import Enrolled
from asrkit.io.text import read_lines
from asrkit.kws.false_alarms import TrainedSpotter
from asrkit.large_margin.aligner import MarginAligner
from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.arpabet import is_foreign
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon, read_lexicon, read_stored_lexicon, with_spellings
from asrkit.lm.grammar import Grammar, read_grammar, word_loop
from asrkit.lm.phrase_list import phrase_grammar
from asrkit.reading.assessor import Assessor, load_assessor
from asrkit.runtime.artifacts import Folder, open_artifact
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser
from asrkit.text.tags import is_tag

_ENOUGH_FOR_RULES = 1000  # Letter-to-sound rules from fewer words are too poor to judge speech by.


class Bundle:
    """Parts are loaded when they are first used. `lang` is what it listens for, and `lexicon` all that it can say."""

    def __init__(self, path: Path, more_words: Path | None = None) -> None:
        """`more_words` is a lexicon for aligning, spotting and assessing. Decoding keeps to the bundle's own."""
        self.artifact = open_artifact(path, "bundle")
        meta = self.artifact.meta
        self.passes = [self.artifact.part(f"pass{number}") for number in range(1, meta["passes"] + 1)]
        self._models: dict[Path, Model] = {}  # Shared with the bundle's copies.
        self._scorers: dict[str, Model] = {}
        self.enrolled = None if self.passes else Enrolled.load(self.artifact)
        self.more_words = more_words
        if more_words and not is_foreign(extra := read_lexicon(more_words), self.model.trans_model.ids):
            self.lexicon = self._lexicon_with(extra)  # One in the IPA serves only `Aligner`.

    @classmethod
    def for_audio(cls, path: Path, more_words: Path | None = None) -> "Bundle":
        """Open a bundle, and check that it can read audio."""
        bundle = cls(path, more_words)
        if isinstance(bundle.front_end.extractor, Imported):
            raise InputError(f"{path}: was trained on imported features, so it cannot read audio. Use `asrkit decode`.")
        return bundle

    def _require_passes(self) -> None:
        if self.enrolled:
            raise InputError(
                f"{self.artifact.path}: knows only its enrolled commands, and no words or phones. "
                "Use it with `transcribe`, `listen` or `serve`, without --lm, --phrases and --lexicon."
            )

    @cached_property
    def stored_lang(self) -> Lang:
        self._require_passes()
        lexicon = read_stored_lexicon(self.artifact.path / "lexicon.txt")
        return Lang(lexicon, Grammar.load(self.artifact.part("grammar")), Normaliser(self.artifact.meta["map"]))

    @cached_property
    def lang(self) -> Lang:
        return self.stored_lang

    @cached_property
    def lexicon(self) -> Lexicon:
        return self.stored_lang.lexicon

    def _lexicon_with(self, extra: Lexicon) -> Lexicon:
        self.model.trans_model.require(extra)
        return self.lexicon.updated(extra)

    def with_language(self, lm: Path | None, phrases: Path | Sequence[str] | None, lexicon: Path | None) -> "Bundle":
        """The same models, listening for `lm` or `phrases` instead, or else for the words of `lexicon` as well."""
        if lm and phrases is not None:
            raise UsageError("--lm and --phrases each say what may be said. Give one of them.")
        if not lm and phrases is None and not lexicon:
            return self
        extra = read_lexicon(lexicon) if lexicon else Lexicon({})
        known = self._lexicon_with(extra)
        bundle = copy(self)
        bundle.lexicon = known
        vars(bundle).pop("_proposer", None)  # It knows only the old lexicon.
        if lm:
            bundle.lang = self.lang.with_grammar(read_grammar(lm, known), known)
        elif isinstance(phrases, Path):
            lines = [line for _, line in read_lines(phrases)]
            bundle.lang = self.lang.with_grammar(phrase_grammar(lines, known, str(phrases)), known)
        elif phrases is not None:
            bundle.lang = self.lang.with_grammar(phrase_grammar(phrases, known, "the list of phrases"), known)
        else:
            bundle.lang = self.lang.with_words(extra)
        return bundle

    @property
    def free_lang(self) -> Lang:
        """What a wildcard may hold: the bundle's own n-gram, or else any of its words."""
        stored = self.stored_lang
        if stored.grammar.allows_any_order:
            return stored
        return replace(stored, grammar=word_loop(sorted(stored.lexicon.entries)))

    def model_of(self, step: Folder) -> Model:
        """The model of one of `passes`."""
        if step.path not in self._models:
            self._models[step.path] = load_model(step.part("model"), step.meta["search"].get("coupling"))
        return self._models[step.path]

    @property
    def model(self) -> Model:
        """The first pass's model, which needs no adaptation."""
        self._require_passes()
        return self.model_of(self.passes[0])

    @property
    def front_end(self) -> FrontEnd:
        return (self.enrolled or self.model).front_end

    @property
    def has_whole_words(self) -> bool:
        """Each has units of its own, so a large lexicon need not be read to rule it out."""
        lexicon = self.stored_lang.lexicon
        return len(lexicon.entries) < 2 * len(self.model.trans_model.phones) and lexicon.has_whole_words

    def lexicon_for(self, transcripts: Iterable[Sequence[str]]) -> Lexicon:
        """The lexicon for aligning, spotting and assessing these words. One of letters spells those that it lacks."""
        return with_spellings(self.lexicon, transcripts, self._alphabet)

    def proposing_lexicon_for(self, transcripts: Sequence[Sequence[str]]) -> Lexicon:
        """`lexicon_for`, with readings of numerals and, from a large lexicon, proposals for other unknown words."""
        lexicon = self.lexicon_for(transcripts)
        words = dict.fromkeys(match.word for matches in lexicon.match_all(transcripts) for match in matches)
        missing = [word for word in words if word not in lexicon.entries and not is_tag(word)]
        if not missing:
            return lexicon
        by_rules = len(self.lexicon.entries) >= _ENOUGH_FOR_RULES
        return lexicon.updated(self._proposer.supply(missing, "the text", by_rules))

    @cached_property
    def _alphabet(self) -> Alphabet | None:
        return Alphabet.of(self.stored_lang.lexicon)

    @cached_property
    def _proposer(self) -> Proposer:
        return Proposer(self.lexicon)

    def add_on(self, name: str) -> Folder | None:
        return self.artifact.part(name) if name in self.artifact.meta else None

    def scorer(self, add_on: str) -> Model:
        """The frame scorer that an add-on was given, or else the first pass's model, without contexts."""
        if add_on not in self._scorers:
            part = self.add_on(add_on)
            model = load_model(part.part("scorer")) if part and part.has("scorer") else self.model
            self._scorers[add_on] = model.context_independent()
        return self._scorers[add_on]

    @cached_property
    def aligner(self) -> MarginAligner | None:
        part = self.add_on("aligner")
        return MarginAligner.load(part) if part else None

    @cached_property
    def spotter(self) -> TrainedSpotter | None:
        part = self.add_on("spotter")
        return TrainedSpotter.load(part) if part else None

    @cached_property
    def assessor(self) -> Assessor:
        if not (part := self.add_on("assessor")):
            message = "%s has no assessor, so verdicts rest on uncalibrated GOP. See `asrkit train-assessor`."
            log.warning(message, self.artifact.path)
        return load_assessor(part, self.model.context_independent(), self.lexicon, self.stored_lang.grammar)
