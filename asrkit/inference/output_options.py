"""What `transcribe` and `timings` write."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option

TIMED_FORMATS = ("ctm", "srt", "vtt", "textgrid", "eaf", "clips")


@dataclass(frozen=True)
class TranscribeOptions(Options):
    format: str = option("text", "What to write.", choices=("text", "json", *TIMED_FORMATS))
    one_speaker: bool = option(False, "The audio files are all of one speaker, so adapt to them together.")


@dataclass(frozen=True)
class TimingOptions(Options):
    format: str = option("ctm", "What to write.", choices=("json", *TIMED_FORMATS))
    tier: str = option("words", "What a CTM or subtitles list. Other formats have both.", choices=("words", "phones"))
