"""Options of the beam search and of what it writes."""

from dataclasses import dataclass, replace

from asrkit.runtime.options import Options, option

FILLER = 3.5  # The filler's cost when results may be rejected.
_WIDENING = 2


@dataclass(frozen=True)
class Weights(Options):
    """A path scores acoustic_scale * (acoustics + transitions + priors) + language model - word_penalty * words."""

    acoustic_scale: float | None = option(None, "Weight of acoustics against the language model.", above=0, most=100)
    word_penalty: float | None = option(None, "Cost of each word, in nats.", least=-1000, most=1000)
    prior_exponent: float | None = option(
        None, "Multiply scores by the states' priors to this power.", least=-5, most=5
    )
    transition_scale: float | None = option(None, "Weight of transition probabilities; 0 is none.", least=0, most=100)


@dataclass(frozen=True)
class SearchOptions(Options):
    beam: float = option(16.0, "Drop paths this many nats behind the best.", above=0)
    word_beam: float = option(11.0, "The same, for paths that end a word.", above=0)
    last_phone_beam: float | None = option(
        None, "The same, for paths that enter a word's last phone, which has a model for each next phone.", above=0
    )
    max_active: int = option(3000, "Most phone models alive in a frame.", least=1, most=1_000_000)
    frame_step: int = option(
        1, "Score only every Nth frame, and repeat its scores. 2 halves the cost.", least=1, most=4
    )
    boundary_step: int = option(
        1, "Let phones end only at every Nth frame. 2 nearly halves the search of a large vocabulary.", least=1, most=2
    )
    optional_silence: bool = option(True, "Allow silence before, between and after words.")
    selection: float | None = option(
        None,
        "Lambda of dynamic classifier selection, or inf. An exact SVM evaluates only the states within this factor "
        "of the likeliest.",
        least=1,
    )
    coupling: str | None = option(None, "Override the model's pairwise coupling.", choices=("price", "wlw"))
    filler: float | None = option(
        None, "Let silence take in any other sound, at about this many nats a frame.", above=0
    )

    def for_fixed_sentences(self) -> "SearchOptions":
        """Such a grammar has few paths, and savings that suit free speech could drop all that finish."""
        wide = _WIDENING * self.beam
        return replace(self, beam=wide, word_beam=wide, last_phone_beam=None, boundary_step=1)


@dataclass(frozen=True)
class OutputOptions(Options):
    nbest: int = option(0, "Also write this many best word sequences for each utterance.", least=0)
    lattices: bool = option(False, "Also write lattices in HTK's standard lattice format.")
    lattice_beam: float = option(8.0, "Lattices keep paths this many nats behind the best.", above=0)
