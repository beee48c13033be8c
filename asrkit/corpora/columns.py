"""What the columns of a manifest mean, by their usual names."""

from collections.abc import Iterable
from dataclasses import dataclass

from asrkit.corpora.naming import words_of
from asrkit.io.labels.times import seconds
from asrkit.io.records import Record
from asrkit.runtime.errors import InputError

# Names are compared without case, spaces or punctuation, and listed in order of preference.
_NAMES = {
    "audio": "audio path wav file filename wavfilename audiofilepath audiopath audiofile audiofilename filepath "
    "wavpath wavfile wavname audioname fname recording clip sound media",
    "text": "text transcript transcription sentence words normalizedtext normalisedtext txt wrd prompt caption phrase "
    "utterance word label",
    "speaker": "speaker speakerid spk spkid clientid speakername spkr talker participant participantid reader readerid",
    "name": "id utterance utteranceid utt uttid key",
    "set": "split set subset partition",
}
_TIMES = {
    "start": "start begin beginning onset from tmin xmin t0 offset",
    "end": "end stop finish to tmax xmax offset",
    "duration": "duration dur length len",
}
_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_UNITS |= dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 0.001)
_FILLERS = {"time", "timestamp", "ts", "t", "segment", "seg", "utterance", "utt", "audio", "clip", "in", "at"}
_FILLERS |= {"hh", "mm", "ss"}  # As in ELAN's "Begin Time - ss.msec"
_TIME_WORDS = {"time", "times", "timestamp", "start", "begin", "onset", "offset", "end", "stop"}


@dataclass(frozen=True)
class Columns:
    """`titles` has the title of the column for each meaning: a key of _NAMES or of _TIMES."""

    titles: dict[str, str]
    unused: list[str]

    @classmethod
    def named(cls, titles: Iterable[str]) -> "Columns":
        free = [title for title in dict.fromkeys(titles) if title]
        found = {}
        for meaning, names in (_NAMES | _TIMES).items():
            spell = _time_name if meaning in _TIMES else _plain_name
            by_name = {spell(title): title for title in reversed(free)}
            matches = [by_name[name] for name in names.split() if name in by_name]
            if matches:
                found[meaning] = matches[0]
                free.remove(matches[0])
        return cls(found, free)

    @property
    def are_enough(self) -> bool:
        return "text" in self.titles and ("audio" in self.titles or "name" in self.titles)

    @property
    def are_timed(self) -> bool:
        """A duration alone is that of the whole file."""
        return "start" in self.titles or "end" in self.titles

    @property
    def unused_times(self) -> list[str]:
        return [title for title in self.unused if _TIME_WORDS.intersection(words_of(title))]

    def get(self, record: Record, meaning: str) -> str:
        return record.fields.get(self.titles[meaning], "") if meaning in self.titles else ""

    def audio(self, record: Record) -> str:
        """Without a column for the audio, the id names it."""
        return self.get(record, "audio" if "audio" in self.titles else "name")

    def span(self, record: Record) -> tuple[float, float | None]:
        """The start and the end in seconds. None is the end of the recording."""
        start = self._time(record, "start")
        end = self._time(record, "end")
        if start is None and end is not None and "start" in self.titles:
            raise InputError(f"{record.where}: has an end but no start. Give both, or neither for the whole file.")
        start = start or 0.0
        if end is None and "start" in self.titles:
            duration = self._time(record, "duration")
            end = None if duration is None else round(start + duration, 7)
        if end is not None and end <= start:
            raise InputError(f"{record.where}: runs from {start:g} to {end:g} s. Give an end after the start.")
        return start, end

    def _time(self, record: Record, meaning: str) -> float | None:
        field = self.get(record, meaning)
        if not field or (meaning != "start" and field in ("-1", "-1.0")):
            return None
        return seconds(field, record.where, f"the {meaning}", _unit(self.titles[meaning]))


def _plain_name(title: str) -> str:
    return "".join(words_of(title))


def _time_name(title: str) -> str:
    """The title without its unit and fillers: start for start_time, Start (ms) or segmentStart."""
    words = [word for word in words_of(title) if word not in _FILLERS and word not in _UNITS]
    return "".join(words).removesuffix("time")


def _unit(title: str) -> float:
    words = words_of(title)
    if "ss" in words:
        return 1.0
    return next((_UNITS[word] for word in words if word in _UNITS), 1.0)
