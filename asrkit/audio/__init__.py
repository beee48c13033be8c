"""Audio of any common kind, recognised by content and read as mono float32 in [-1, 1].

`decoding` turns a file or a stream into blocks of samples, and `reading` makes them mono, at one rate.
"""

# ruff: noqa: F401
from asrkit.audio.decoding import SUFFIXES, is_audio
from asrkit.audio.reading import Audio, AudioSet, attempt, by_recording, read_array, read_audio, read_utterances
