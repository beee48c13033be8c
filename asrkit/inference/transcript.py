"""What a bundle makes of some audio."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from asrkit.io.labels.intervals import Interval


@dataclass(frozen=True)
class Sentence:
    """One accepted sentence of a grammar, or one stretch of free speech. `slots` is what its JSGF tags made of it."""

    text: str
    start: float
    end: float
    confidence: float | None
    slots: dict[str, str] = field(hash=False)


@dataclass(frozen=True)
class Transcript:
    """Timed words, and after `align` timed phones. A recognised word's score is its confidence.

    `mismatches` are the stretches where the text that was aligned does not fit the audio. `confidence` is that of the
    least sure sentence. A `rejected` result has no words. Only the partial results of live audio are not `final`.
    """

    words: tuple[Interval, ...]
    duration: float
    phones: tuple[Interval, ...] = ()
    mismatches: tuple[Interval, ...] = ()
    sentences: tuple[Sentence, ...] = ()
    confidence: float | None = None
    rejected: bool = False
    final: bool = True

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @property
    def slots(self) -> dict[str, str]:
        """Those of the only sentence. The slots of several would be mixed, so then there are none."""
        return self.sentences[0].slots if len(self.sentences) == 1 else {}

    @classmethod
    def joined(cls, pieces: Iterable["Transcript"]) -> "Transcript":
        """One transcript of a recording's pieces, whose times all run from its start.

        It is as sure as the least sure piece that it keeps. If all are rejected, it is as sure as the surest.
        """
        pieces = list(pieces)
        kept = [piece for piece in pieces if not piece.rejected]
        confidences = [piece.confidence for piece in kept or pieces if piece.confidence is not None]
        return cls(
            words=tuple(word for piece in kept for word in piece.words),
            duration=pieces[-1].duration if pieces else 0.0,
            sentences=tuple(sentence for piece in kept for sentence in piece.sentences),
            confidence=min(confidences, default=None) if kept else max(confidences, default=None),
            rejected=bool(pieces) and not kept,
        )
