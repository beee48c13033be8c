"""What a bundle makes of some audio."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from asrkit.formats.intervals import Interval


@dataclass(frozen=True)
class Transcript:
    """Timed words, and after `align` timed phones. A recognised word's score is its confidence.

    `mismatches` are the stretches where the text that was aligned does not fit the audio. `slots` has what the tags of
    a JSGF grammar made of the words.
    """

    words: tuple[Interval, ...]
    duration: float
    phones: tuple[Interval, ...] = ()
    mismatches: tuple[Interval, ...] = ()
    slots: dict[str, str] = field(default_factory=dict, hash=False)

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @classmethod
    def joined(cls, pieces: Iterable["Transcript"]) -> "Transcript":
        """One transcript of a stream's pieces, whose times all run from its start."""
        words: list[Interval] = []
        slots: dict[str, str] = {}
        duration = 0.0
        for piece in pieces:
            words += piece.words
            slots |= piece.slots
            duration = piece.duration
        return cls(tuple(words), duration, slots=slots)
