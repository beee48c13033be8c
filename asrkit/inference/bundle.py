"""Bundles: everything that a recogniser needs, in one movable folder.

A bundle is a chain of decoding passes. Each pass after the first adapts the features to the words of the one before it.
It may also carry add-ons: a segmental rescorer, a large-margin aligner, a keyword spotter and an assessor. Aligning,
spotting and assessing work without theirs, and better with it.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from asrkit.acoustic.base import Model
from asrkit.acoustic.models import load_gmm, load_model
from asrkit.confidence.measures import Measurer
from asrkit.confidence.verifier import Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.network import Network, build_network
from asrkit.decoder.options import FILLER, SearchOptions, Weights
from asrkit.decoding.decode import Verification
from asrkit.decoding.lang import Lang
from asrkit.decoding.new_lang import with_grammar, with_words
from asrkit.features.frontend import FrontEnd
from asrkit.inference.options import DEFAULT_THRESHOLD, RejectOptions
from asrkit.inference.rejection import LONGEST_LEAD
from asrkit.io.text import read_lines
from asrkit.lexicon.alphabet import Alphabet, with_spellings
from asrkit.lexicon.lexicon import SILENCE, Lexicon, read_lexicon
from asrkit.lexicon.proposals import Proposer
from asrkit.lexicon.stored import read_stored_lexicon
from asrkit.lexicon.whole_words import has_whole_words
from asrkit.lm.arpa import END
from asrkit.lm.grammar import Grammar, read_grammar
from asrkit.lm.phrase_list import phrase_grammar
from asrkit.runtime.artifacts import Folder, open_artifact
from asrkit.runtime.errors import UsageError
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser
from asrkit.text.tags import is_tag

if TYPE_CHECKING:  # Most runs use none of these, and importing them all would slow a short one.
    from asrkit.acoustic.transform.adaptation import Adapter
    from asrkit.decoding.rescoring import Rescorer
    from asrkit.kws.spotting import TrainedSpotter
    from asrkit.large_margin.aligner import MarginAligner
    from asrkit.reading.assessor import Assessor

_ENOUGH_FOR_RULES = 1000  # Letter-to-sound rules from fewer words are too poor to judge speech by.
_LOOPING_SEARCH = SearchOptions(beam=24, word_beam=24, boundary_step=2, filler=FILLER)


@dataclass(frozen=True)
class Pass:
    """Passes that differ only in their `lang` share one `load_model`, which keeps what it loaded.

    `stored_network` is that of `lang`, if the bundle has it ready.
    """

    folder: Folder
    search: SearchOptions
    load_model: Callable[[], Model]
    lang: Lang
    stored_network: Folder | None

    @classmethod
    def of(cls, folder: Folder, lang: Lang) -> "Pass":
        search = SearchOptions(**folder.meta["search"])
        network = folder.part("network") if folder.has("network") else None
        return cls(folder, search, cache(lambda: load_model(folder.part("model"), search.coupling)), lang, network)

    def with_lang(self, lang: Lang) -> "Pass":
        stored = SearchOptions(**self.folder.meta["search"])
        search = stored if lang.grammar.allows_any_order else stored.for_fixed_sentences()
        return replace(self, lang=lang, search=search, stored_network=None)

    def for_verifying(self, with_filler: bool) -> "Pass":
        """The filler and the confidences need every state's score, so there is no dynamic selection."""
        filler = self.search.filler or (FILLER if with_filler else None)
        return replace(self, search=replace(self.search, filler=filler, selection=None))

    @property
    def model(self) -> Model:
        return self.load_model()

    @cached_property
    def decoder(self) -> Decoder:
        if self.stored_network:
            network = Network.load(self.stored_network)
        else:
            network = self.lang.network(self.model, self.search)
        weights = Weights(**self.folder.meta["weights"])
        if self.lang.grammar.allows_any_order:
            return Decoder(self.model, network, weights, self.search)
        return Decoder(self.model, network, weights, self.search, LONGEST_LEAD, keeps_rivals=True)

    @cached_property
    def looping_decoder(self) -> Decoder:
        """For any number of the grammar's sentences, amid other sounds."""
        search = replace(_LOOPING_SEARCH, frame_step=self.search.frame_step)
        lexicon = self.lang.lexicon.updated(Lexicon({END: [(SILENCE,)]}))
        network = build_network(lexicon, self.lang.grammar.looping(), self.model.trans_model)
        return Decoder(self.model, network, self.decoder.weights, search, lattice_beam=1.0)

    @cached_property
    def verification(self) -> Verification:
        return Verification(Measurer(self.model, self.lang.lexicon), Verifier.within(self.folder))

    @cached_property
    def adapter(self) -> "Adapter":
        """What adapts the features for this pass. The first pass has none."""
        from asrkit.acoustic.options import AdaptOptions
        from asrkit.acoustic.transform.adaptation import Adapter

        part = self.folder.part("adapter")
        return Adapter(load_gmm(part), self.lang.lexicon, AdaptOptions(**part.meta["options"]))


class Bundle:
    """Parts are loaded when they are first used."""

    def __init__(self, path: Path, more_words: Path | None = None) -> None:
        """`more_words` is a lexicon for aligning, spotting and assessing. Decoding keeps to the bundle's own."""
        self.artifact = open_artifact(path, "bundle")
        self._stored_lexicon = read_stored_lexicon(path / "lexicon.txt")
        self.lexicon = self._stored_lexicon
        grammar = Grammar.load(self.artifact.part("grammar"))
        self.lang = Lang(self.lexicon, grammar, Normaliser(self.artifact.meta["map"]))
        numbers = range(1, self.artifact.meta["passes"] + 1)
        self._passes = [Pass.of(self.artifact.part(f"pass{number}"), self.lang) for number in numbers]
        self._rejection = RejectOptions()
        self.verifies = True
        self._scorers: dict[str, Model] = {}
        if more_words:
            self.lexicon = self._lexicon_with(read_lexicon(more_words))

    @classmethod
    def for_audio(cls, path: Path, more_words: Path | None = None) -> "Bundle":
        """Open a bundle, and check that it can read audio."""
        bundle = cls(path, more_words)
        bundle.front_end.extractor.require_audio(path)
        return bundle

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
        if lm:
            lang = with_grammar(self.lang, known, read_grammar(lm, known))
        elif isinstance(phrases, Path):
            lines = [line for _, line in read_lines(phrases)]
            lang = with_grammar(self.lang, known, phrase_grammar(lines, known, str(phrases)))
        elif phrases is not None:
            lang = with_grammar(self.lang, known, phrase_grammar(phrases, known, "the list of phrases"))
        else:
            lang = with_words(self.lang, extra)

        bundle = copy(self)
        bundle.lexicon = known
        bundle.lang = lang
        bundle._passes = [step.with_lang(lang) for step in self._passes]
        for holder_of_old_language in ("passes", "rescorer", "_proposer"):
            vars(bundle).pop(holder_of_old_language, None)
        return bundle

    def with_rejection(self, options: RejectOptions) -> "Bundle":
        bundle = copy(self)
        bundle._rejection = options
        vars(bundle).pop("passes", None)
        return bundle

    def without_confidences(self) -> "Bundle":
        """Verifying is a good part of the time, and is left out unless it can change the words."""
        bundle = copy(self)
        bundle.verifies = self.must_verify
        return bundle

    @cached_property
    def passes(self) -> list[Pass]:
        if self.rejects and not self.has_verifier:
            message = "%s has no verifier, so rejection rests on a guess. Run `tune` and `bundle` again to get one."
            log.warning(message, self.artifact.path)
        return [step.for_verifying(self.rejects) if self.must_verify else step for step in self._passes]

    @property
    def has_fixed_sentences(self) -> bool:
        return not self.lang.grammar.allows_any_order

    @property
    def has_verifier(self) -> bool:
        return self._passes[-1].folder.has("verifier")

    @property
    def rejects(self) -> bool:
        """In free speech a doubtful phrase is more often hard speech than noise, so there the user must ask."""
        if self._rejection.reject is not None:
            return self._rejection.reject
        return self._rejection.threshold is not None or self.has_fixed_sentences or self._has_whole_words

    @property
    def must_verify(self) -> bool:
        return self.rejects or self.has_fixed_sentences

    @property
    def threshold(self) -> float:
        """Sentences that are less sure are rejected."""
        if not self.rejects:
            return 0.0
        return DEFAULT_THRESHOLD if self._rejection.threshold is None else self._rejection.threshold

    @cached_property
    def _has_whole_words(self) -> bool:
        """Each has units of its own, so a large lexicon need not be read to rule it out."""
        could_have = len(self._stored_lexicon.entries) < 2 * len(self.model.trans_model.phones)
        return could_have and has_whole_words(self._stored_lexicon)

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

    @property
    def model(self) -> Model:
        """The first pass's model, which needs no adaptation."""
        return self._passes[0].model

    @cached_property
    def _alphabet(self) -> Alphabet | None:
        return Alphabet.of(self._stored_lexicon)

    @cached_property
    def _proposer(self) -> Proposer:
        return Proposer(self.lexicon)

    @property
    def front_end(self) -> FrontEnd:
        return self.model.front_end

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
    def rescorer(self) -> "Rescorer | None":
        part = self.add_on("rescorer")
        if not part:
            return None
        from asrkit.acoustic.hybrid.segmental import SegmentalSvm
        from asrkit.decoding.rescoring import Rescorer

        segmental = SegmentalSvm.load(part)
        optional_silence = self.passes[0].search.optional_silence
        return Rescorer(self.passes[-1].model, segmental, self.lang, part.meta["segmentation"], optional_silence)

    @cached_property
    def aligner(self) -> "MarginAligner | None":
        from asrkit.large_margin.aligner import MarginAligner

        part = self.add_on("aligner")
        return MarginAligner.load(part) if part else None

    @cached_property
    def spotter(self) -> "TrainedSpotter | None":
        from asrkit.kws.spotting import TrainedSpotter

        part = self.add_on("spotter")
        return TrainedSpotter.load(part) if part else None

    @cached_property
    def assessor(self) -> "Assessor":
        from asrkit.reading.assessor import Assessor, load_assessor

        part = self.add_on("assessor")
        if part:
            return load_assessor(part)
        message = "%s has no assessor, so verdicts rest on uncalibrated GOP. See `asrkit train-assessor`."
        log.warning(message, self.artifact.path)
        return Assessor(self.model.context_independent())
