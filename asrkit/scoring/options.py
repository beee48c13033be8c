"""Options for scoring."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class ScoreOptions(Options):
    exact: bool = option(False, "Count differences of case and punctuation as errors.")
    seed: int = option(0, "Seed of the bootstrap.", least=0)
