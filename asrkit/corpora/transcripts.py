"""The transcript of one recording: its words alone, or timed segments with their speakers."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from asrkit.corpora.files import duration
from asrkit.corpora.naming import bare_stem, key
from asrkit.corpora.tiers import PAUSES, choose_turns, comparable, may_be_output
from asrkit.io.labels.audacity import looks_like_label, read_labels
from asrkit.io.labels.cues import fits_a_cue
from asrkit.io.labels.elan import read_elan
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.subtitles import read_subtitles
from asrkit.io.labels.textgrid import read_tiers
from asrkit.io.labels.times import CLOCK
from asrkit.io.text import read_lines, read_text
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

PLAIN_SUFFIXES = (".txt", ".lab")
TIMED_SUFFIXES = (".eaf", ".textgrid", ".srt", ".vtt")
KINDS = ".txt, .lab, .TextGrid, .eaf, .srt or .vtt"  # For messages

_HTK_LABEL = re.compile(r"[0-9]++\s++[0-9]++\s++(\S++)(\s++-?[0-9.]++)?")
_SAMPLE_RANGE = re.compile(r"0\s++[0-9]{4,}+\s++(?=\D)")  # As in TIMIT's .TXT
_ID = re.compile(r"_|-[0-9]|[0-9]-|[a-zA-Z][0-9]{3}")
_STAMP = re.compile(rf"[\[(]{CLOCK}|[0-9]++:[0-9]{{2}}:[0-9]{{2}}|.*?\t[0-9:]++[.,][0-9]++\t")
# These can be words in one line, but not in line after line.
_TIMES = re.compile(rf"({CLOCK}|[0-9]++[.,][0-9]++|[0-9]++\s++[0-9]{{4,}}+)(\s|$)|.*?\s([0-9]++\.[0-9]++\s++){{2}}")

# In seconds
_TOUCHING = 0.05
_LONGEST_PAUSE = 1.0
_LONGEST_SEGMENT = 20.0
_MARGIN = 0.2


class Segment(NamedTuple):
    """An `end` of None stands for the whole recording, and an empty `speaker` for the recording's."""

    words: tuple[str, ...]
    start: float = 0.0
    end: float | None = None
    speaker: str = ""


@dataclass(frozen=True)
class Transcript:
    """A file that has the words of `audio`, or the one `line` of it that does. `tier` is what --tier names."""

    path: Path
    audio: Path
    tier: str | None = None
    line: str | None = None

    @cached_property
    def segments(self) -> list[Segment]:
        suffix = self.path.suffix.lower()
        if self.line is not None:
            return [Segment(tuple(self.line.split()))]
        if suffix in PLAIN_SUFFIXES:
            return _read_text(self.path, self.audio)
        if suffix in (".srt", ".vtt"):
            return _segments(read_subtitles(self.path), self.path, self.audio)
        tiers = read_elan(self.path) if suffix == ".eaf" else read_tiers(self.path)
        return _segments(choose_turns(tiers, self.tier, self.path), self.path, self.audio)

    @cached_property
    def words(self) -> list[str] | None:
        """What it says, for comparing with another transcript. None means that it cannot be read."""
        try:
            return comparable(word for one in self.segments for word in one.words if not self._is_id(word))
        except InputError:
            return None

    @cached_property
    def is_typed(self) -> bool:
        """Whether it is surely the user's, since asrkit writes nothing of this form."""
        if self.line is not None:
            return True
        try:
            match self.path.suffix.lower():
                case _ if not self.path.stat().st_size:
                    return False
                case ".txt":
                    return not any(map(self._is_id, read_text(self.path).split()[:1]))
                case ".srt":
                    cues = [cue for own in read_subtitles(self.path).values() for cue in own]
                    return not all(fits_a_cue(cue.label) for cue in cues)
                case ".textgrid":
                    return not may_be_output(read_tiers(self.path))
        except InputError:
            return True
        return True

    def _is_id(self, word: str) -> bool:
        """Whether a word names the recording or a segment of it, as the first on each line of asrkit's text does."""
        name = key(bare_stem(self.audio))
        return name in word and bool(re.fullmatch(rf"(.*[-/])?{re.escape(name)}(-[0-9]+|\.\w+)?", word))


def is_transcript(path: Path) -> bool:
    return path.suffix.lower() in (*PLAIN_SUFFIXES, *TIMED_SUFFIXES)


def _read_text(path: Path, audio: Path) -> list[Segment]:
    """A .txt or a .lab may hold times too, which only its content shows."""
    lines = [line for _, line in read_lines(path)]
    if any(re.match(rf"{CLOCK}\s*-->", line) for line in lines):
        return _segments(read_subtitles(path), path, audio)
    labels = [_HTK_LABEL.fullmatch(line) for line in lines]
    if all(labels) and _is_htk(path, lines):
        return [Segment(tuple(label[1] for label in labels if label and label[1] not in PAUSES))]
    if any(map(looks_like_label, lines)):
        return _segments({"": read_labels(path)}, path, audio)
    timed = sum(bool(_TIMES.match(line)) for line in lines)
    if any(map(_STAMP.match, lines)) or timed > max(1, len(lines) / 3):
        raise InputError(f"{path}: has times among its words. Delete them, or write each line as: start end words.")
    text = " ".join(lines)
    if samples := _SAMPLE_RANGE.match(text):
        text = text[samples.end() :]
    words = text.split()
    # Kaldi's and asrkit's lines start with the recording's name. One such as "hello" may have been said as well.
    if len(words) > 1 and words[0] == key(bare_stem(audio)) and _ID.search(words[0]):
        del words[0]
    return [Segment(tuple(words))]


def _is_htk(path: Path, lines: list[str]) -> bool:
    """Whether lines of two numbers and a word count in HTK's 100 ns or in samples, and are not spoken digits."""
    if path.suffix.lower() == ".lab":
        return not all(line.split()[2].isdecimal() and len(line.split()[1]) < 3 for line in lines)
    return all(len(line.split()[1]) > 3 for line in lines) and len(lines) > 1


def _segments(turns: dict[str, list[Interval]], path: Path, audio: Path) -> list[Segment]:
    segments = []
    for speaker, intervals in turns.items():
        timed = [item for item in intervals if item.end > max(item.start, 0)]
        if points := len(intervals) - len(timed):
            log.warning("%s: left out %d label(s) of no length. Give each a start and an end.", path, points)
        segments += [_joined(run, speaker) for run in _runs(sorted(timed, key=lambda item: item.start))]
    segments = sorted((segment for segment in segments if segment.words), key=lambda segment: segment.start)
    if not segments:
        raise InputError(f"{path}: has no stretch of time with words. Transcribe it, or delete it.")
    if len(segments) == 1 and _is_whole(segments[0], turns, audio):
        return [Segment(segments[0].words, speaker=segments[0].speaker)]
    return segments


def _runs(intervals: list[Interval]) -> list[list[Interval]]:
    """Group the intervals into utterances. Only the words of running speech are joined, up to each long pause."""
    touching = sum(after.start - before.end < _TOUCHING for before, after in pairwise(intervals))
    if not _single_words(intervals) or 3 * touching < len(intervals) - 1 or not touching:
        return [[item] for item in intervals]
    runs = [[intervals[0]]]
    for before, after in pairwise(intervals):
        pause = after.start - before.end
        is_long = before.end - runs[-1][0].start > _LONGEST_SEGMENT
        if pause > _LONGEST_PAUSE or (is_long and (pause > 2 * _MARGIN or before.label in PAUSES)):
            runs.append([])
        runs[-1].append(after)
    return runs


def _single_words(intervals: list[Interval]) -> bool:
    return all(len(item.label.split()) == 1 for item in intervals)


def _joined(run: list[Interval], speaker: str) -> Segment:
    """Aligned words leave out the silence around them, which training needs, so a run of them gets a margin."""
    words = tuple(word for item in run if item.label not in PAUSES for word in item.label.split())
    start = run[0].start
    end = run[-1].end
    if len(run) > 1 and run[0].label not in PAUSES:
        start = round(start - _MARGIN, 7)
    if len(run) > 1 and run[-1].label not in PAUSES:
        end = round(end + _MARGIN, 7)
    return Segment(words, max(start, 0.0), end, speaker)


def _is_whole(segment: Segment, turns: dict[str, list[Interval]], audio: Path) -> bool:
    """Whether the segment is the word alignment of a recording that holds little else."""
    length = duration(audio)
    if length is None or not all(map(_single_words, turns.values())):
        return False
    return max(segment.start, length - (segment.end or length)) <= _LONGEST_PAUSE
