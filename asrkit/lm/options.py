"""Options for estimating language models."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class LmOptions(Options):
    order: int = option(3, "The n of the n-gram.", least=1, most=20)
    smoothing: str = option("witten-bell", "The interpolated smoothing.", choices=("witten-bell", "kneser-ney"))
    classes: int = option(
        0, "Guess unseen pairs of words from this many classes. About 48 suit a few thousand words.", least=0, most=500
    )
    distinct: bool = option(False, "Count each sentence once, however often it was recorded.")
    ids: bool = option(False, "Lines of a text file start with an utterance id. Always so for a data directory.")
