"""What a bundle makes of some audio."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from asrkit.formats.intervals import Interval


@dataclass(frozen=True)
class Transcript:
    """Timed words, and after `align` timed phones. A recognised word's score is its confidence.

    `mismatches` are the stretches where the text that was aligned does not fit the audio. `slots` has what the tags of
    a JSGF grammar made of the words. `confidence` is the probability that the text is what was said, but for one word
    in five. A `rejected` result has no words. Only the partial results of live audio are not `final`.
    """

    words: tuple[Interval, ...]
    duration: float
    phones: tuple[Interval, ...] = ()
    mismatches: tuple[Interval, ...] = ()
    slots: dict[str, str] = field(default_factory=dict, hash=False)
    confidence: float | None = None
    rejected: bool = False
    final: bool = True

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @classmethod
    def joined(cls, pieces: Iterable["Transcript"]) -> "Transcript":
        """One transcript of a stream's pieces, whose times all run from its start.

        It is as sure as the least sure piece that it keeps, and is rejected if all are.
        """
        pieces = list(pieces)
        kept = [piece for piece in pieces if not piece.rejected]
        confidences = [piece.confidence for piece in kept or pieces if piece.confidence is not None]
        return cls(
            words=tuple(word for piece in kept for word in piece.words),
            duration=pieces[-1].duration if pieces else 0.0,
            slots={name: value for piece in kept for name, value in piece.slots.items()},
            confidence=min(confidences, default=None),
            rejected=bool(pieces) and not kept,
        )
