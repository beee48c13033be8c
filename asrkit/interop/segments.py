"""Moving labels between the time of a data directory's utterances and that of its recordings."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import accumulate, groupby
from pathlib import Path

from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.io.labels.intervals import MONO, Tracks, by_utterance
from asrkit.io.labels.placement import Place, delayed, place_of
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

_SLIVER_SECONDS = 0.005  # A label that reaches no further into a segment belongs to its neighbour.
_OVERRUN_SECONDS = 0.5  # How far an utterance's own labels may run past its end
_OTHER_SPELLING = dict(zip("12345678ABCDEFGH", "ABCDEFGH12345678"))  # Of a channel


class Segments:
    """Where the utterances of the data directory `folder` lie, for the labels of `source`."""

    def __init__(self, folder: Path, source: Path) -> None:
        self.folder = folder
        self.source = source
        self.utterances = {one.name: one for one in read_data(folder)}
        self.places = {name: place_of(one) or Place(name) for name, one in self.utterances.items()}

    def are_by_recording(self, tracks: Tracks) -> bool:
        """The names tell. Where an utterance shares its recording's name, the labels must fit it to be its own."""
        recordings = {one.recording for one in self.utterances.values()} | {one.file for one in self.places.values()}
        lengths = {name: (one.end or math.inf) - one.start + _OVERRUN_SECONDS for name, one in self.utterances.items()}
        named = [(file, items) for (file, _), items in tracks.items() if file in recordings]
        return any(file not in lengths or any(item.end > lengths[file] for item in items) for file, items in named)

    def join(self, tracks: Tracks, by_speaker: bool) -> Tracks:
        """To the time of recordings. With `by_speaker`, each speaker of a recording stands as one of its channels."""
        labels = by_utterance(tracks, self.source)
        unknown = [name for name in labels if name not in self.places]
        if len(unknown) == len(labels):
            raise InputError(f"{self.source}: names no utterance or recording of {self.folder}. Check --data.")
        if unknown:
            log.warning("%s: left out, as %s lacks them: %s.", self.source, self.folder, listing(unknown))
        joined: Tracks = {}
        for name in sorted(labels.keys() - unknown):
            place = self.places[name]
            channel = place.speaker if by_speaker and place.speaker else place.channel
            joined.setdefault((place.file, channel), []).extend(delayed(labels[name], place.start))
        return {track: sorted(items, key=lambda item: item.start) for track, items in joined.items()}

    def divide(self, tracks: Tracks, cuts_labels: bool) -> Tracks:
        """To the time of utterances. A label goes to those that hold its middle, as in sclite, or is cut among all."""
        tracks = {track: sorted(items, key=lambda item: item.start) for track, items in tracks.items()}
        latest_ends = {track: list(accumulate((item.end for item in items), max)) for track, items in tracks.items()}
        unused = {(track, item) for track, items in tracks.items() for item in items}
        channels = {file: [channel for _, channel in own] for file, own in groupby(sorted(tracks), lambda one: one[0])}
        divided: Tracks = {}
        for name, one in self.utterances.items():
            if (track := self._track_of(one, channels)) not in tracks:
                continue
            start, end = one.start, one.end or math.inf
            divided[name, MONO] = []
            stop = bisect_right(tracks[track], end, key=lambda item: item.start)
            for item in tracks[track][bisect_left(latest_ends[track], start) : stop]:
                first, last = round(max(item.start, start) - start, 7), round(min(item.end, end) - start, 7)
                if (last - first > _SLIVER_SECONDS) if cuts_labels else (start <= (item.start + item.end) / 2 < end):
                    divided[name, MONO].append(item._replace(start=first, end=last))
                    unused.discard((track, item))
        if unused:
            log.warning("%s: %d labels lie in no utterance of %s. Left out.", self.source, len(unused), self.folder)
        return divided

    def _track_of(self, utterance: Utterance, channels: Mapping[str, list[str]]) -> tuple[str, str]:
        """The file and channel that would have an utterance's labels. `channels` are those of each file."""
        place = self.places[utterance.name]
        file = place.file if place.file in channels else utterance.recording or utterance.name
        own = channels.get(file, [MONO])
        if utterance.speaker in own and not utterance.speaker.isdigit():  # A TextGrid's tier for each speaker
            return file, utterance.speaker
        if file == place.file and (utterance.file_and_channel or utterance.channel is not None):
            return file, place.channel if place.channel in own else _OTHER_SPELLING.get(place.channel, "")
        if len(own) > 1:
            raise InputError(
                f'{self.source}: "{file}" has the channels or speakers {listing(own)}, and the data directory '
                f'does not say which has "{utterance.name}". Say so in reco2file_and_channel or utt2spk.'
            )
        return file, own[0]
