"""Words and phones, timed or not: from and to each format, and between an utterance's time and its recording's.

On the way they are `Tracks`, so channels stay apart. Untimed labels start and end at 0.
"""

import math
import string
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path

from asrkit.corpora.tiers import choose_turns
from asrkit.features.frames import FRAMES_PER_SECOND
from asrkit.interop.folders import files_by_utterance, write_folder
from asrkit.io.htk.mlf import LABEL_SUFFIXES, choose_level, format_mlf, read_lab_lines, read_mlf
from asrkit.io.kaldi.archives import format_phone_alignments, name_phones, read_phone_alignments
from asrkit.io.kaldi.datadir import Utterance, key, read_data
from asrkit.io.kaldi.tables import format_table, read_transcripts
from asrkit.io.labels.intervals import MONO, Interval, Tracks, by_utterance, format_recording_ctm, read_recording_ctm
from asrkit.io.labels.placement import Place, delayed, format_textgrids, place_of
from asrkit.io.labels.textgrid import read_tiers
from asrkit.io.labels.trn import format_trn, read_trn
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import write_file

RECORDING_TABLES = ("segments", "reco2file_and_channel")

_SLIVER_SECONDS = 0.005  # A label that reaches no further into a segment belongs to its neighbour.
_OVERRUN_SECONDS = 0.5  # How far an utterance's own labels may run past its end
# Channels 1 and 2 are also called A and B.
_LETTERS = {str(number): letter for number, letter in enumerate(string.ascii_uppercase, 1)}
_OTHER_SPELLING = _LETTERS | {letter: number for number, letter in _LETTERS.items()}


def read_labels(path: Path, form: str, tier: str | None, phone_table: Path | None, frame_shift: float) -> Tracks:
    """The labels of a file or a folder. In a format without channels, each utterance is a file with one.

    `phone_table` is Kaldi's phones.txt, and `frame_shift` is for labels that count frames.
    """
    match form:
        case "alignment":
            tier = (tier or "phones").casefold()
            if tier not in ("phones", "words"):
                raise UsageError(f"{path}: has the tiers phones and words. Name the one to use with --tier.")
            tracks = read_recording_ctm(path / f"{tier}.ctm")
        case "decode":  # An utterance in which nothing was heard has no line in the CTM, but must still be scored.
            tracks = {(name, MONO): [] for name in read_transcripts(path / "text")}
            tracks |= read_recording_ctm(path / "words.ctm")
        case "ctm":
            tracks = read_recording_ctm(path)
            if phone_table:
                tracks = name_phones(tracks, path, phone_table)
        case "mlf" if path.is_dir() or path.suffix.lower() in LABEL_SUFFIXES:
            lines = {name: read_lab_lines(file) for name, file in _label_files(path, LABEL_SUFFIXES).items()}
            tracks = _mono(choose_level(lines, tier, path), path)
        case "mlf":
            tracks = _mono(read_mlf(path, tier), path)
        case "textgrid":
            tracks = _read_textgrids(path, tier)
        case "kaldi-ali":
            if not phone_table:
                raise UsageError("a Kaldi alignment holds phone numbers. Give its phones.txt as --phones.")
            tracks = _mono(read_phone_alignments(path, phone_table, 1 / frame_shift), path)
        case "text" | "trn":
            transcripts = read_trn(path) if form == "trn" else read_transcripts(path)
            tracks = {(name, MONO): [Interval(word, 0.0, 0.0) for word in own] for name, own in transcripts.items()}
        case _:
            raise UsageError(f"{path}: is {form}, which holds no labels. Choose another --to.")
    for (file, _), items in tracks.items():
        if any(item.start < 0 for item in items):
            raise InputError(f'{path}: "{file}" has labels before time 0. Shift its times to start at 0.')
    return tracks


def write_labels(tracks: Tracks, path: Path, form: str, tier: str, source: Path) -> None:
    """`tier` is what a TextGrid calls the labels, and `source` is where they came from, for messages."""
    if form in ("ctm", "textgrid", "kaldi-ali"):
        if not any(tracks.values()):
            raise InputError(f"{source}: has no labels, so no times, which {form} needs. Check the path and --tier.")
        require_times(tracks, source, form)
    if form == "textgrid":
        # A channel with a longer name than A or 1 is a speaker.
        places = [Place(file, channel, speaker=channel if len(channel) > 1 else "") for file, channel in tracks]
        grids = format_textgrids((place, {tier: items}) for place, items in zip(places, tracks.values()))
        if len(grids) == 1 and path.suffix.lower() == ".textgrid":
            write_file(path, *grids.values())
        else:
            write_folder(path, ((name, grid.encode()) for name, grid in grids.items()))
        return
    # A TextGrid's label may have several words, and several lines.
    space = "_" if form in ("ctm", "kaldi-ali") else " "
    tracks = {at: [item._replace(label=space.join(item.label.split())) for item in own] for at, own in tracks.items()}
    if form == "ctm":
        write_file(path, format_recording_ctm(tracks))
    elif form == "mlf":
        write_file(path, format_mlf(by_utterance(tracks, source)))
    elif form == "kaldi-ali":
        write_folder(path, format_phone_alignments(by_utterance(tracks, source), FRAMES_PER_SECOND).items())
    else:
        transcripts = {name: [item.label for item in items] for name, items in by_utterance(tracks, source).items()}
        write_file(path, format_trn(transcripts) if form == "trn" else format_table(transcripts))


def require_times(tracks: Tracks, source: Path, needed_by: str) -> None:
    for (file, _), items in tracks.items():
        if items and not any(item.end for item in items):
            raise InputError(
                f'{source}: the labels of "{file}" have no times, which {needed_by} needs. '
                "Get them with `asrkit align`, or from Kaldi with `ali-to-phones --write-lengths`."
            )


def _read_textgrids(path: Path, tier: str | None) -> Tracks:
    """Where each speaker has a tier, the speakers are the channels."""
    tracks: Tracks = {}
    for name, file in _label_files(path, [".textgrid"]).items():
        by_speaker = choose_turns(read_tiers(file), tier, file)
        for speaker, items in by_speaker.items():
            channel = key(speaker.removeprefix("channel ")) if len(by_speaker) > 1 else MONO
            tracks.setdefault((name, channel), []).extend(items)
    return tracks


def _label_files(path: Path, suffixes: Sequence[str]) -> dict[str, Path]:
    files = files_by_utterance(path, suffixes)
    if not files:
        raise InputError(f"{path}: has no {' or '.join(suffixes)} files. Check the path.")
    return files


def _mono(utterances: Mapping[str, list[Interval]], source: Path) -> Tracks:
    tracks = {(key(name), MONO): items for name, items in utterances.items()}
    if len(tracks) < len(utterances):
        raise InputError(f"{source}: has two names that differ only in spaces and underscores. Rename one.")
    return tracks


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
