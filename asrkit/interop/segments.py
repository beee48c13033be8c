"""Moving labels between an utterance's own time and that of its recording."""

import math
import string
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path

from asrkit.interop.labels import require_times
from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.io.labels.intervals import MONO, Interval, Tracks, by_utterance
from asrkit.io.labels.placement import Place, delayed, place_of
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

RECORDING_TABLES = ("segments", "reco2file_and_channel")

_SLIVER_SECONDS = 0.005  # A label that reaches no further into a segment belongs to its neighbour.
_OVERRUN_SECONDS = 0.5  # How far an utterance's own labels may run past its end
# Channels 1 and 2 are also called A and B.
_LETTERS = {str(number): letter for number, letter in enumerate(string.ascii_uppercase, 1)}
_OTHER_SPELLING = _LETTERS | {letter: number for number, letter in _LETTERS.items()}


def has_recordings(data: Path) -> bool:
    """Whether a data directory's utterances differ from its recordings, in time or in name."""
    return any((data / table).exists() for table in RECORDING_TABLES)


class _Track:
    """Labels in order of their starts, in which those of a stretch of time are found by bisection."""

    def __init__(self, items: Sequence[Interval]) -> None:
        self.items = sorted(items, key=lambda item: item.start)
        self.starts = [item.start for item in self.items]
        self.latest_ends = list(accumulate((item.end for item in self.items), max))
        self.unused = set(range(len(items)))

    def cut(self, start: float, end: float, divide_labels: bool) -> list[Interval]:
        """The labels between two times, counted from the first."""
        parts = []
        for index in range(bisect_left(self.latest_ends, start), bisect_right(self.starts, end)):
            item = self.items[index]
            own_start = round(max(item.start, start) - start, 7)
            own_end = round(min(item.end, end) - start, 7)
            if divide_labels:
                belongs = own_end - own_start > _SLIVER_SECONDS
            else:
                belongs = start <= (item.start + item.end) / 2 < end
            if belongs:
                parts.append(item._replace(start=own_start, end=own_end))
                self.unused.discard(index)
        return parts


class Segments:
    """Where the utterances of the data directory `folder` lie. Its methods take `source`'s labels in either time."""

    def __init__(self, folder: Path, source: Path) -> None:
        self.folder = folder
        self.source = source
        self.utterances = {utterance.name: utterance for utterance in read_data(folder)}
        self.places = {name: place_of(utterance) or Place(name) for name, utterance in self.utterances.items()}

    def in_utterance_time(self, tracks: Tracks, divide_labels: bool) -> Tracks:
        """A label goes to the segments that hold its middle, as in sclite, or else is divided among all it reaches."""
        if not self._are_by_recording(tracks):
            return tracks
        require_times(tracks, self.source, "--data")
        files: dict[str, dict[str, _Track]] = {}
        for (file, channel), items in tracks.items():
            files.setdefault(file, {})[channel] = _Track(items)
        cut = {}
        for name, utterance in self.utterances.items():
            if track := self._track_of(utterance, files):
                cut[name, MONO] = track.cut(utterance.start, _end_of(utterance), divide_labels)
        outside = sum(len(track.unused) for channels in files.values() for track in channels.values())
        if outside:
            log.warning("%s: %d labels lie in no utterance of %s, and are left out.", self.source, outside, self.folder)
        return cut

    def in_recording_time(self, tracks: Tracks, by_speaker: bool) -> Tracks:
        """With `by_speaker`, each speaker of a recording stands as one of its channels."""
        if self._are_by_recording(tracks):
            return tracks
        require_times(tracks, self.source, "--data")
        labels = by_utterance(tracks, self.source)
        unknown = [name for name in labels if name not in self.utterances]
        if len(unknown) == len(labels):
            raise InputError(f"{self.source}: names no utterance or recording of {self.folder}. Check --data.")
        if unknown:
            log.warning("%s: left out, as %s lacks them: %s.", self.source, self.folder, listing(unknown))
        placed: Tracks = {}
        for name, place in self.places.items():
            if name in labels:
                channel = place.speaker if by_speaker and place.speaker else place.channel
                placed.setdefault((place.file, channel), []).extend(delayed(labels[name], place.start))
        for items in placed.values():
            items.sort(key=lambda item: item.start)
        return placed

    def _are_by_recording(self, tracks: Tracks) -> bool:
        """The names tell. Where an utterance shares its recording's name, the labels must fit it to be its own."""
        recordings = {utterance.recording for utterance in self.utterances.values()}
        recordings.update(place.file for place in self.places.values())
        for (file, _), items in tracks.items():
            if file not in recordings:
                continue
            utterance = self.utterances.get(file)
            if not utterance:
                return True
            duration = _end_of(utterance) - utterance.start
            if any(item.end > duration + _OVERRUN_SECONDS for item in items):
                return True
        return False

    def _track_of(self, utterance: Utterance, files: Mapping[str, Mapping[str, _Track]]) -> _Track | None:
        """The track of an utterance's recording, if there is one. `files` has them by file and channel."""
        recording = utterance.recording or utterance.name
        place = self.places[utterance.name]
        channels = files.get(place.file) or files.get(recording)
        if not channels:
            return None
        if utterance.speaker in channels and not utterance.speaker.isdigit():  # A TextGrid's tier for each speaker
            return channels[utterance.speaker]
        has_channel = utterance.file_and_channel or utterance.channel is not None
        if has_channel and place.file in files:
            return channels.get(place.channel) or channels.get(_OTHER_SPELLING.get(place.channel, ""))
        if len(channels) > 1:
            raise InputError(
                f'{self.source}: "{recording}" has the channels or speakers {listing(channels)}, and the data '
                f'directory does not say which has "{utterance.name}". Say so in reco2file_and_channel or utt2spk.'
            )
        (track,) = channels.values()
        return track


def _end_of(utterance: Utterance) -> float:
    return math.inf if utterance.end is None else utterance.end
