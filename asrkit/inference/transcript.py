"""What a bundle makes of some audio."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from asrkit.io.labels.intervals import Interval


@dataclass(frozen=True)
class Sentence:
    """One accepted sentence of a grammar, or one stretch of free speech.

    `slots` and `intent` are what the grammar's tags or templates made of it.
    """

    text: str
    start: float
    end: float
    confidence: float | None
    slots: dict[str, Any] = field(hash=False)
    intent: str | None = None


@dataclass(frozen=True)
class Turn:
    """Aligned words as they were written, with their punctuation. `speaker` is empty unless the text names one."""

    speaker: str
    words: tuple[Interval, ...]


@dataclass(frozen=True)
class Transcript:
    """Timed words, and after `align` timed phones. A recognised word's score is its confidence.

    `mismatches` are the stretches where the text that was aligned does not fit the audio. `confidence` is that of the
    least sure sentence. A `rejected` result has no words. Only the partial results of live audio are not `final`.
    An alignment also has `turns`, and the `worst_word`, whose score says how badly it fits its audio.
    """

    words: tuple[Interval, ...]
    duration: float
    phones: tuple[Interval, ...] = ()
    mismatches: tuple[Interval, ...] = ()
    sentences: tuple[Sentence, ...] = ()
    confidence: float | None = None
    rejected: bool = False
    final: bool = True
    turns: tuple[Turn, ...] = ()
    worst_word: Interval | None = None

    @property
    def text(self) -> str:
        written = [word for turn in self.turns for word in turn.words]
        return " ".join(word.label for word in written or self.words)

    @property
    def slots(self) -> dict[str, Any]:
        """Those of the only sentence. The slots of several would be mixed, so then there are none."""
        return self.sentences[0].slots if len(self.sentences) == 1 else {}

    @property
    def intent(self) -> str | None:
        """That of the only sentence."""
        return self.sentences[0].intent if len(self.sentences) == 1 else None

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
