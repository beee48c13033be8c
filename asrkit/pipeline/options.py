"""Options of the stages that join several packages."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class TuneOptions(Options):
    prior_exponents: tuple[float, ...] = option(
        (0.0, 0.3, 0.6), "Exponents of the state priors to try.", least=-5, most=5
    )
    transition_scales: tuple[float, ...] = option((1.0,), "Weights of the transitions to try.", least=0, most=100)


@dataclass(frozen=True)
class TieOptions(Options):
    threshold: tuple[float, ...] = option(
        (0.7, 0.75, 0.8, 0.85),
        "Tie pairs less accurate than this. With --dev, the candidates besides no tying.",
        least=0,
        most=1,
    )


@dataclass(frozen=True)
class ClassifyOptions(Options):
    decision: str = option("posterior", "How a frame's state is chosen.", choices=("posterior", "voting", "ddag"))
    confusions: int = option(10, "How many of the commonest confusions to list.", least=0)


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


@dataclass(frozen=True)
class ScoreOptions(Options):
    exact: bool = option(False, "Count differences of case and punctuation as errors.")
    seed: int = option(0, "Seed of the bootstrap.", least=0)


@dataclass(frozen=True)
class TranscribeOptions(Options):
    format: str = option("text", "What to write.", choices=("text", "json", "ctm", "srt", "textgrid"))
    one_speaker: bool = option(False, "The audio files are all of one speaker, so adapt to them together.")


@dataclass(frozen=True)
class TimingOptions(Options):
    format: str = option("ctm", "What to write.", choices=("ctm", "json", "srt", "textgrid"))
    tier: str = option(
        "words", "What a CTM or SRT file lists. The other formats have both.", choices=("words", "phones")
    )


LABEL_FORMATS = ("text", "trn", "ctm", "mlf", "textgrid", "kaldi-ali")
MATRIX_FORMATS = ("htk", "kaldi", "kaldi-text")


@dataclass(frozen=True)
class ConvertOptions(Options):
    from_: str | None = option(None, "The format of SOURCE.", choices=(*LABEL_FORMATS, *MATRIX_FORMATS[:2]))
    to: str | None = option(
        None, "The format of TARGET.", choices=(*LABEL_FORMATS, *MATRIX_FORMATS, "libsvm", "features", "alignment")
    )
    tier: str | None = option(None, "The tier of a TextGrid or an alignment, such as words or phones.")
    cmvn: str = option("speaker", "For --to features: what to normalise over.", choices=("speaker", "utterance"))
    pair: str | None = option(None, "For --to libsvm: only these two states, such as B_2,D_2.")
