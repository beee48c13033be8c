"""Options for fetching and preparing corpora."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class PrepareOptions(Options):
    dev_share: float = option(0.16, "Share of the training speech held out for tuning.", above=0, most=0.5)
    test_share: float = option(
        0.15, "Share of the speech held out for testing, if the corpus has no test set.", above=0, most=0.5
    )
    fold: tuple[int, ...] = option(
        (), "For cross-validation, K,N: test on the Kth of N groups of the training speakers.", least=1
    )
    max_speakers: int | None = option(None, "Keep only this many training speakers, for a quick run.", least=2)
    tier: str | None = option(None, "The TextGrid or ELAN tier that holds the transcript, or several: ann,bob.")


@dataclass(frozen=True)
class DownloadOptions(Options):
    url: str | None = option(None, "Fetch the archive from here instead of from the corpus's home.")


@dataclass(frozen=True)
class SynthesisOptions(Options):
    voices: int = option(40, "Synthetic speakers.", least=6, most=500)
    utterances: int = option(12, "Digit strings for each.", least=2)
    seed: int = option(0, "Seed of the voices and the strings.", least=0)
