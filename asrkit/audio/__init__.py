"""Audio of any common kind, recognised by content and read as mono float32 in [-1, 1].

`decoding` turns a file or a stream into blocks of samples, and `reading` makes them mono, at one rate.
"""

from asrkit.audio.decoding import SUFFIXES, is_audio
from asrkit.audio.reading import Audio, by_recording, cut, read_array, read_audio, read_utterances

__all__ = ["SUFFIXES", "Audio", "by_recording", "cut", "is_audio", "read_array", "read_audio", "read_utterances"]
