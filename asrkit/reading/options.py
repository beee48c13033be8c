"""Options for training and using an assessor."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option

THRESHOLD = 0.5


@dataclass(frozen=True)
class RatingOptions(Options):
    wrong_up_to: float = option(6.0, "A word with this rating or less is mispronounced.")


@dataclass(frozen=True)
class AssessorOptions(RatingOptions):
    measures: str = option(
        "phone-graph",
        "Score phones by the thesis's measures, with acoustic models of the assessor's own, or by the bundle's model, "
        "adapted to the readers, and by rival words. For that, most of these speakers must be new to the bundle.",
        choices=("phone-graph", "adapted"),
    )
    speaker_folds: int = option(3, "Each speaker is scored by models trained on the other folds.", least=2, most=10)
    word_c: float = option(20.0, "C of the word-level classifier.", above=0)
    word_gamma: float = option(0.02, "Relative gamma of the word-level classifier.", above=0)
    decoys: float = option(
        0.1, "Share of recordings also shown with a word that nobody said, as wrong.", least=0, most=1
    )


@dataclass(frozen=True)
class AssessOptions(Options):
    threshold: float = option(THRESHOLD, "Call a word wrong when that is more probable than this.", least=0, most=1)
    format: str = option("table", "What to write.", choices=("table", "json", "textgrid", "html"))
