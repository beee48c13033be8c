"""Where utterances lie in their recordings, and their labels in the recordings' own time."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from asrkit.io.kaldi.datadir import Utterance, file_name
from asrkit.io.labels.intervals import MONO, Interval, Tracks, format_recording_ctm
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.runtime.staging import Writer

Tiers = Mapping[str, Sequence[Interval]]


class Place(NamedTuple):
    """The file and channel, as a CTM names them, and the second at which an utterance starts there.

    `speaker` is empty if it is not known.
    """

    file: str
    channel: str = MONO
    start: float = 0.0
    speaker: str = ""


Placed = tuple[Place, Tiers]


def place_of(utterance: Utterance) -> Place | None:
    """None for an utterance that is a whole recording under its own name."""
    if not utterance.recording and not utterance.file_and_channel:
        return None
    channel = MONO if utterance.channel is None else str(utterance.channel + 1)
    file, channel = utterance.file_and_channel or (utterance.recording or utterance.name, channel)
    speaker = "" if utterance.speaker == utterance.name else utterance.speaker
    return Place(file, channel, utterance.start, speaker)


def delayed(items: Iterable[Interval], seconds: float) -> tuple[Interval, ...]:
    """The same intervals, timed from a point `seconds` earlier."""
    return tuple(one._replace(start=round(one.start + seconds, 6), end=round(one.end + seconds, 6)) for one in items)


def tracks_of(utterances: Iterable[Placed], tier: str) -> Tracks:
    """One tier's labels, by file and channel."""
    tracks: Tracks = {}
    for place, tiers in utterances:
        tracks.setdefault((place.file, place.channel), []).extend(delayed(tiers.get(tier, ()), place.start))
    return tracks


def merged_tiers(utterances: Sequence[Placed]) -> Tiers:
    """The tiers of one file. With several speakers, or else channels, each has its own: "ann - words"."""
    owners = [place.speaker or f"channel {place.channel}" for place, _ in utterances]
    several = len(set(owners)) > 1
    merged: dict[str, list[Interval]] = {}
    for owner, (place, tiers) in zip(owners, utterances):
        for name, items in tiers.items():
            title = f"{owner} - {name}" if several else name
            merged.setdefault(title, []).extend(delayed(items, place.start))
    return merged


def format_textgrids(utterances: Iterable[Placed]) -> dict[str, str]:
    """The name and the content of a TextGrid for each file."""
    files = groupby(sorted(utterances, key=lambda one: one[0]), key=lambda one: one[0].file)
    return {file_name(file, ".TextGrid"): format_textgrid(merged_tiers(list(own)), 0) for file, own in files}


def write_recordings(out: Writer, timed: Mapping[str, Tiers], places: Mapping[str, Place], textgrids: bool) -> None:
    """Repeat a stage's labels under `recordings/` in recording time: a CTM for each tier, and any TextGrids."""
    placed = [(places[name], tiers) for name, tiers in timed.items() if name in places]
    for tier in placed[0][1] if placed else ():
        out.text(f"recordings/{tier}.ctm", format_recording_ctm(tracks_of(placed, tier)))
    if textgrids:
        for name, grid in format_textgrids(placed).items():
            out.text(f"recordings/{name}", grid)
