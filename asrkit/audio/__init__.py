"""Audio of any common kind, recognised by content and read as mono float32 in [-1, 1].

`decoding` turns a file into blocks of samples, and `stream` does so for audio that is still arriving. `reading` makes
the blocks of a file, an array or a stream mono, at one rate.
"""

from asrkit.audio.decoding import SUFFIXES, is_audio
from asrkit.audio.reading import Audio, by_recording, cut, read_array, read_audio, read_utterances

__all__ = ["SUFFIXES", "Audio", "by_recording", "cut", "is_audio", "read_array", "read_audio", "read_utterances"]
