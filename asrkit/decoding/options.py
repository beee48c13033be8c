"""Options for tuning, tying, classifying and rescoring."""

from dataclasses import dataclass
from typing import Any

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class ChoiceOptions(Options):
    criterion: str = option(
        "wer", "Minimise errors in words, in characters, or the mean of the two rates.", choices=("wer", "cer", "mean")
    )

    def error_rate(self, wer: Any, cer: Any) -> Any:
        """Of two numbers, or of two arrays."""
        return {"wer": wer, "cer": cer, "mean": (wer + cer) / 2}[self.criterion]


@dataclass(frozen=True)
class PickOptions(ChoiceOptions):
    significance: float | None = option(
        None, "Take the first bundle that the best does not beat at this p-value, such as 0.05.", above=0, most=0.5
    )
    max_cer_gap: float | None = option(
        None, "Pass over any bundle whose dev CER is more than this many points above the lowest.", least=0
    )


@dataclass(frozen=True)
class GridOptions(ChoiceOptions):
    prior_exponents: tuple[float, ...] = option(
        (0.0, 0.3, 0.6), "Exponents of the state priors to try.", least=-5, most=5
    )
    transition_scales: tuple[float, ...] = option((1.0,), "Weights of the transitions to try.", least=0, most=100)


@dataclass(frozen=True)
class TuneOptions(GridOptions):
    trials: int = option(1000, "About how many near misses and phrases calibrate the confidences. 0 is none.", least=0)


@dataclass(frozen=True)
class TieOptions(Options):
    threshold: tuple[float, ...] = option(
        (0.7, 0.75, 0.8, 0.85),
        "Tie pairs less accurate than this. With --dev, the candidates besides no tying.",
        least=0,
        most=1,
    )


@dataclass(frozen=True)
class RescoreOptions(Options):
    weight: tuple[float, ...] = option(
        (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0),
        "Weight of the segments' log posteriors. Of several, the best on the features' transcripts is used.",
        least=0,
    )
    segmentation: str = option(
        "nbest", "Align each hypothesis, or relabel the segments of the best one.", choices=("nbest", "first-pass")
    )
