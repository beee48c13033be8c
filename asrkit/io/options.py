"""Options for reading users' files."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class AudioOptions(Options):
    channel: int | None = option(None, "Use this channel, counting from 1, instead of the mean of all.", least=1)
    raw_rate: int | None = option(None, "Sample rate of headerless 16-bit audio.", least=1000)
    raw_byte_order: str | None = option(None, "Byte order of headerless audio.", choices=("little", "big"))
    allow_pipes: bool = option(False, "Run the shell commands in wav.scp. Only for files that you trust.")


@dataclass(frozen=True)
class SkipOptions(Options):
    strict: bool = option(False, "Stop at the first bad utterance instead of skipping it.")
