"""What an assessment says, and its printed forms."""

from dataclasses import dataclass
from itertools import groupby

from asrkit.io.labels.intervals import Interval
from asrkit.scoring.tables import format_columns

GRADES = ("accuracy", "fluency", "completeness", "total")
MEASURED = ("wcpm", "share_correct", "seconds", *GRADES)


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

    The `verdict` is correct, mispronounced, substituted (by the word `heard`), omitted or unread. The middle three are
    `wrong`. A word that was not said ends when it starts.
    """

    word: str
    start: float
    end: float
    score: float
    wrong: bool
    phones: tuple[PhoneVerdict, ...]
    verdict: str = "correct"
    heard: str | None = None


@dataclass(frozen=True)
class Extra:
    """An insertion, a repetition or a self-correction, which comes `before` the word with that index."""

    kind: str
    before: int
    start: float
    end: float


@dataclass(frozen=True)
class RunningRecord:
    """`wcpm` is words correct a minute, over the `seconds` from the first word read to the last.

    `share_correct` is of the words up to where the reader stopped. The last four scores need an assessor that learned
    them. With a `message`, the recording is no reading of the text, and nothing is measured.
    """

    words: list[WordVerdict]
    extras: list[Extra]
    wcpm: float | None = None
    share_correct: float | None = None
    seconds: float | None = None
    accuracy: float | None = None
    fluency: float | None = None
    completeness: float | None = None
    total: float | None = None
    message: str | None = None


def format_table(record: RunningRecord) -> str:
    """The words with the extras among them and the phones to blame, and then the measures."""
    if record.message:
        return record.message + "\n"
    rows: list[tuple[object, ...]] = []
    for index, word in enumerate(record.words):
        rows += [("+", extra.kind, extra.start, extra.end, "") for extra in record.extras if extra.before == index]
        verdict = "ok" if word.verdict == "correct" else word.verdict
        if word.wrong:
            verdict = f'WRONG: said "{word.heard}"' if word.heard else f"WRONG: {verdict}"
        rows.append((word.word, verdict, word.start, word.end, word.score))
        blamed = [phone for phone in word.phones if phone.blamed and phone.end > phone.start]
        rows += [(f"  {phone.phone}", f"heard {phone.heard}", phone.start, phone.end, phone.score) for phone in blamed]
    measures = [f"{name} {value:g}" for name in MEASURED if (value := getattr(record, name)) is not None]
    table = format_columns(("word", "verdict", "start", "end", "score"), rows, text_columns=2)
    return f"{table}\n{'  '.join(measures)}\n"


def as_tiers(record: RunningRecord) -> dict[str, list[Interval]]:
    """Words that were not read take no time, so each run of them is one label in a tier of its own."""
    words: list[WordVerdict] = []
    unread = []
    for was_read, group in groupby(record.words, lambda word: word.end > word.start):
        run = list(group)
        if was_read:
            words += run
        else:
            unread.append(Interval(" ".join(word.word for word in run), run[0].start, run[0].end))
    words.sort(key=lambda word: word.start)  # A reader may go back.
    phones = [phone for word in words for phone in word.phones]
    extras = [Interval(extra.kind, extra.start, extra.end) for extra in record.extras]
    return {
        "words": [Interval(w.word, w.start, w.end) for w in words],
        "verdicts": [Interval(f"{'wrong' if w.wrong else 'ok'} {w.score:.2f}", w.start, w.end) for w in words],
        "phones": [Interval(p.phone, p.start, p.end) for p in phones],
        "phone scores": [Interval(f"{p.score:.2f}", p.start, p.end) for p in phones],
        "heard": [Interval(p.heard, p.start, p.end) for p in phones],
        **({"not read": sorted(unread, key=lambda run: run.start)} if unread else {}),
        **({"extras": extras} if extras else {}),
    }
