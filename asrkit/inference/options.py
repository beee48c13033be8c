"""Options of the commands that use a bundle."""

from dataclasses import dataclass

from asrkit.runtime.errors import UsageError
from asrkit.runtime.options import Options, option

DEFAULT_THRESHOLD = 0.6
WAKE_FALSE_ALARMS = 0.5

TIMED_FORMATS = ("ctm", "srt", "vtt", "textgrid", "eaf", "clips")


@dataclass(frozen=True)
class RejectOptions(Options):
    reject: bool | None = option(
        None,
        "Give an empty result, marked `rejected`, for other words, talk and noise. "
        "It is the default under a grammar, a list of phrases or whole words.",
    )
    threshold: float | None = option(
        None,
        f"Reject what is less sure than this, in place of {DEFAULT_THRESHOLD}. It implies --reject.",
        least=0,
        most=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reject is False and self.threshold is not None:
            raise UsageError("--threshold is the level at which to reject, and --no-reject never does. Give one.")


@dataclass(frozen=True)
class WakeOptions(Options):
    wake: str | None = option(None, "The wake phrase: words, phones between slashes, or an enrolled command.")
    false_alarms: float | None = option(
        None, f"How often an hour of talk may pass for the wake phrase, in place of {WAKE_FALSE_ALARMS}.", least=0
    )


@dataclass(frozen=True)
class ListenOptions(WakeOptions):
    pause: float = option(0.4, "Seconds without speech that end a complete sentence.", least=0.1, most=10)
    partials: bool = option(True, "Give the words so far while someone speaks.")


STREAMING = ListenOptions(pause=0.5, partials=False)  # For transcribing a stream.


@dataclass(frozen=True)
class LiveOutputOptions(Options):
    format: str = option("text", "What to write.", choices=("text", "json"))


@dataclass(frozen=True)
class TranscribeOptions(Options):
    format: str = option("text", "What to write.", choices=("text", "json", *TIMED_FORMATS))
    one_speaker: bool = option(False, "The audio files are all of one speaker, so adapt to them together.")


@dataclass(frozen=True)
class TimingOptions(Options):
    format: str = option("ctm", "What to write.", choices=("json", *TIMED_FORMATS))
    tier: str = option("words", "What a CTM or subtitles list. Other formats have both.", choices=("words", "phones"))
