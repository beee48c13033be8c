"""What an assessment says, and its printed forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from asrkit.io.labels.intervals import Interval
from asrkit.scoring.tables import format_columns


@dataclass(frozen=True)
class PhoneVerdict:
    """`score` is the confidence, from 0 to 1, that the phone was said. `heard` is the likeliest phone in its place."""

    phone: str
    start: float
    end: float
    score: float
    heard: str
    blamed: bool


@dataclass(frozen=True)
class WordVerdict:
    """`score` is the probability that the word was said correctly. Times are seconds.

    A word that was not read is wrong, and ends when it starts.
    """

    word: str
    start: float
    end: float
    score: float
    wrong: bool
    phones: tuple[PhoneVerdict, ...]


def format_table(words: Sequence[WordVerdict]) -> str:
    rows: list[tuple[object, ...]] = []
    for word in words:
        verdict = "WRONG" if word.wrong else "ok"
        rows.append((word.word, verdict, word.start, word.end, word.score))
        for phone in word.phones:
            verdict = f"heard {phone.heard}" if phone.blamed else ""
            rows.append((f"  {phone.phone}", verdict, phone.start, phone.end, phone.score))
    return format_columns(("word", "verdict", "start", "end", "score"), rows, text_columns=2) + "\n"


def as_tiers(verdicts: Sequence[WordVerdict]) -> dict[str, list[Interval]]:
    """Words that were not read take no time, so each run of them is one label in a tier of its own."""
    words: list[WordVerdict] = []
    unread = []
    for was_read, group in groupby(verdicts, lambda word: word.end > word.start):
        run = list(group)
        if was_read:
            words += run
        else:
            unread.append(Interval(" ".join(word.word for word in run), run[0].start, run[0].end))
    phones = [phone for word in words for phone in word.phones]
    return {
        "words": [Interval(w.word, w.start, w.end) for w in words],
        "verdicts": [Interval(f"{'wrong' if w.wrong else 'ok'} {w.score:.2f}", w.start, w.end) for w in words],
        "phones": [Interval(p.phone, p.start, p.end) for p in phones],
        "phone scores": [Interval(f"{p.score:.2f}", p.start, p.end) for p in phones],
        "heard": [Interval(p.heard, p.start, p.end) for p in phones],
        **({"not read": unread} if unread else {}),
    }
