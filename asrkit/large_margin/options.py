"""Options of the large-margin models."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class HierarchyOptions(Options):
    structure: str = option(
        "tree", "flat ignores the tree; greedy has a classifier at each vertex.", choices=("tree", "flat", "greedy")
    )
    training: str = option(
        "batch",
        "batch averages its iterates; online learns from mistakes and keeps the last.",
        choices=("batch", "online"),
    )


@dataclass(frozen=True)
class LearningOptions(Options):
    epochs: int = option(4, "Passes over the training examples.", least=1)
    aggressiveness: float = option(1.0, "C, the longest step of an update.", above=0)
    validation_share: float = option(0.25, "Share of the examples that picks among the iterates.", above=0, most=0.9)
    seed: int = option(0, "Seed of every random choice.", least=0)


@dataclass(frozen=True)
class AlignerOptions(Options):
    tolerance: int = option(1, "Frames by which a boundary may miss at no cost.", least=0)
    band: int = option(12, "Frames by which a boundary may move from the Viterbi alignment.", least=1, most=40)


@dataclass(frozen=True)
class SequenceOptions(Options):
    longest: int = option(30, "Longest segment in frames. A longer phone is a run of segments.", least=2, most=200)
    duration_weight: float = option(0.1, "Weight of the duration kernel, beside the acoustic kernel's 1.", least=0)
    transition_weight: float = option(0.3, "Weight of the transition kernel.", least=0)
    frame_margin: float = option(0.1, "Bonus for each wrongly labelled frame, when searching for the rival.", least=0)


@dataclass(frozen=True)
class SpotterOptions(Options):
    keyword_share: float = option(0.4, "Share of the vocabulary used as training keywords.", above=0, most=1)
    pairs: int = option(600, "Pairs of an utterance with a keyword and one without.", least=4)
    call_bonus: float = option(0.0, "Score added to a match that is said slowly after a pause, as calls are.", least=0)
    calibration_keywords: int = option(200, "Keywords whose false hits set the thresholds.", least=1)
    hours: float = option(2.0, "Use a sample of about this much speech, if there is more.", above=0)
    frame_step: int = option(1, "Score only every Nth frame, now and when spotting.", least=1, most=4)


@dataclass(frozen=True)
class SpotOptions(Options):
    method: str | None = option(
        None,
        "The default is the one that missed less when the bundle's spotter was trained, or else hmm.",
        choices=("large-margin", "hmm"),
    )
    false_alarms: float | None = option(
        None, "Set the threshold for at most this many false hits per keyword and hour of speech.", least=0
    )
    threshold: float | None = option(None, "Report hits that score at least this.")
    format: str = option("text", "What to write.", choices=("text", "json", "ctm"))
