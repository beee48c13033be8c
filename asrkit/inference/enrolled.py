"""Transcribing with a bundle of enrolled commands."""

import math
from collections.abc import Sequence
from dataclasses import replace

from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import blank, runs_of, to_seconds
from asrkit.inference.options import DEFAULT_THRESHOLD, RejectOptions
from asrkit.inference.transcript import Sentence, Transcript
from asrkit.io.labels.intervals import Interval
from asrkit.kws.enrolled import THRESHOLD, Enrolled, Isolated
from asrkit.lexicon.pieces import LINK, unlink_intervals
from asrkit.runtime.errors import UsageError, suggestion
from asrkit.text.characters import fold

_LOG_ODDS_PER_SCORE = 8.0


class EnrolledTranscriber:
    """As `Transcriber`. Each phrase that pauses set apart is one of the commands, or is rejected."""

    adapters = ()
    history = ()
    language = None

    def __init__(self, enrolled: Enrolled, rejection: RejectOptions) -> None:
        self.enrolled = enrolled
        self.front_end = replace(enrolled.front_end, extractor=Isolated(enrolled.front_end.extractor))
        self.rejects = rejection.reject is not False
        self.threshold = DEFAULT_THRESHOLD if rejection.threshold is None else rejection.threshold

    def transcribe(self, batch: Sequence[RawFeatures]) -> list[Transcript]:
        return [self.transcript(raw) for raw in batch]

    def transcript(self, raw: RawFeatures, start: float = 0.0) -> Transcript:
        """Of features that begin at `start`."""
        duration = round(start + to_seconds(len(raw.frames)), 2)
        phrases = runs_of(~blank(raw.frames[:, 1:]))  # Column 0 is never left at zero.
        assert raw.powers is not None
        heard = []
        for phrase in phrases:
            command, score = self.enrolled.best(raw.frames[phrase], raw.powers[phrase])
            first, last = (round(start + to_seconds(frame), 2) for frame in (phrase.start, phrase.stop))
            heard.append(Sentence(command, first, last, _confidence(score), {}))
        surest = max((sentence.confidence or 0.0 for sentence in heard), default=0.0)
        bar = self.threshold if self.rejects else min(self.threshold, surest)
        kept = tuple(sentence for sentence in heard if (sentence.confidence or 0.0) >= bar)
        if not kept:
            return Transcript((), duration, confidence=surest, rejected=self.rejects)
        spans = [Interval(one.text.replace(" ", LINK), one.start, one.end, one.confidence) for one in kept]
        confidence = min(sentence.confidence or 0.0 for sentence in kept)
        return Transcript(tuple(unlink_intervals(spans)), duration, sentences=kept, confidence=confidence)

    def nothing_heard(self, duration: float) -> Transcript:
        return Transcript((), duration, confidence=0.0, rejected=self.rejects)

    def command(self, name: str) -> str:
        """The command as its folder spells it."""
        commands = self.enrolled.commands
        for command in commands:
            if fold(command).split() == fold(name).split():
                return command
        raise UsageError(f'"{name}" is not enrolled, so it cannot be the wake phrase. {suggestion(name, commands)}')


def _confidence(score: float) -> float:
    """The default threshold of confidence stands for that of the score."""
    log_odds = _LOG_ODDS_PER_SCORE * (score - THRESHOLD) + math.log(DEFAULT_THRESHOLD / (1 - DEFAULT_THRESHOLD))
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
