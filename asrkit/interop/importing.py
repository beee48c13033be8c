"""Other toolkits' features and alignments as artifacts that can be trained on."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, from_intervals
from asrkit.align.alignment import UNKNOWN, Alignment
from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import to_frames, to_seconds
from asrkit.features.store import Entry, FeatureSet
from asrkit.features.writing import write_normalised
from asrkit.hmm.transition_model import POSITIONS
from asrkit.interop.matrices import Matrices
from asrkit.interop.phones import PhoneMap, map_phones
from asrkit.interop.segments import has_recordings
from asrkit.io.kaldi.datadir import original, read_data
from asrkit.io.kaldi.tables import read_table
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import Place, place_of
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import Tally, log
from asrkit.runtime.staging import Writer

_OVERRUN_SECONDS = 0.5  # How far labels may run past the last frame
_OVERLAP_SECONDS = 0.025  # How far rounding may take a label into the next
_FEWEST_LABELLED = 0.5  # The share of frames below which the times are suspect


def import_features(matrices: Matrices, source: Path, data: Path | None, cmvn: str, out: Writer) -> str:
    """`data` is a folder with the utterances' `text` and `utt2spk`, and perhaps `segments`. It needs no audio."""
    tally = Tally(source)
    usable = _usable_matrices(matrices, source, tally)
    utterances = _with_entries(usable, data)
    features = write_normalised(tally.checked(utterances), source, None, cmvn, out)
    places = _places(features.entries, data)
    replace(features, places=places).save_index(out)
    return f"{tally.close()}; {len(features.values)} frames of {features.front_end.dimensions} dimensions"


def _usable_matrices(matrices: Matrices, source: Path, tally: Tally) -> Matrices:
    """Those that are finite and not empty. They must all have one width."""
    widths = set()
    for name, frames in matrices:
        if not frames.size or not np.isfinite(frames).all():
            tally.skip(name, "its features are empty, or not all numbers. Compute them again.")
            continue
        widths.add(frames.shape[1])
        if len(widths) > 1:
            raise InputError(
                f'{source}: "{name}" has {frames.shape[1]} dimensions, unlike those before it. Compute them alike.'
            )
        tally.done += 1
        yield name, frames


def _with_entries(matrices: Matrices, data: Path | None) -> Iterator[RawFeatures]:
    text = _optional_table(data, "text")
    speakers = _optional_table(data, "utt2spk")
    for name, frames in matrices:
        words = text[name].split() if name in text else None
        yield RawFeatures(Entry(name, speakers.get(name, name), words), frames)


def _places(entries: Sequence[Entry], data: Path | None) -> dict[str, Place]:
    """Where the utterances lie in their recordings, if `data` is a whole data directory that says so."""
    if not data or not has_recordings(data) or not (data / "wav.scp").exists():
        return {}
    names = {entry.name for entry in entries}
    utterances = [utterance for utterance in read_data(data, log.warning) if utterance.name in names]
    return {utterance.name: place for utterance in utterances if (place := place_of(utterance))}


def _optional_table(data: Path | None, name: str) -> dict[str, str]:
    if data and (data / name).exists():
        return read_table(data / name)
    return {}


def import_alignment(
    labels: Mapping[str, list[Interval]], source: Path, features: FeatureSet, lexicon: Lexicon | None, out: Writer
) -> str:
    """Timed phones as an alignment of `features`, including their copies at other speeds."""
    tally = Tally(source)
    usable = {}
    for u, entry in enumerate(features.entries):
        frames = len(features.frames(u))
        items = labels.get(entry.name) or labels.get(original(entry.name), [])
        speed = 1.0 if entry.name in labels else _speed_of(entry.name)
        if problem := _problem_with(items, frames, speed, source):
            tally.skip(entry.name, problem)
        else:
            usable[entry.name] = (items, frames, speed)
    tally.done = len(usable)
    summary = tally.close()

    phone_map = map_phones([item.label for items in labels.values() for item in items], lexicon, source)
    alignments = {}
    for name, (items, frames, speed) in usable.items():
        alignments[name] = _frame_labels(items, phone_map, frames, speed)
    _warn_if_sparse(alignments, source)
    AlignmentSet(phone_map.phones, alignments, {}).save(out)
    return summary


def _problem_with(items: Sequence[Interval], frames: int, speed: float, source: Path) -> str | None:
    """Why these cannot be the labels of an utterance, if they cannot."""
    if not items:
        return f"{source} has no labels for it. If they are by recording, give the data directory as --data."
    end = max(item.end for item in items)
    if not end:
        return f"{source} has no timed labels for it."
    if end / speed > to_seconds(frames) + _OVERRUN_SECONDS:
        return (
            f"its labels run to {end:g} s, past its {frames} frames. Check the frame rate, "
            "or if they count from the start of the recording, give the data directory as --data."
        )
    in_order = sorted(items, key=lambda item: (item.start, item.end))
    for before, after in pairwise(in_order):
        if before.end - after.start > _OVERLAP_SECONDS:
            return f'"{before.label}" and "{after.label}" overlap at {after.start:g} s. Give one speaker\'s phones.'
    return None


def _warn_if_sparse(alignments: Mapping[str, Alignment], source: Path) -> None:
    """Times in samples, or the 30 ms frames of Kaldi's chain models, label only the start of each utterance."""
    labels = np.concatenate([alignment.labels for alignment in alignments.values()])
    share = np.mean(labels != UNKNOWN)
    if share < _FEWEST_LABELLED:
        log.warning("%s: labels only %.0f%% of the frames. Check its times, or --frame-shift.", source, 100 * share)


def _speed_of(utterance: str) -> float:
    """How much faster a copy such as sp0.9-ann-1 is than its original."""
    prefix = re.match(r"sp(\d+(\.\d+)?)-", utterance)
    return float(prefix[1]) if prefix else 1.0


def _frame_labels(items: Sequence[Interval], phone_map: PhoneMap, frames: int, speed: float) -> Alignment:
    """A phone is divided evenly among its positions, and a state keeps its own."""
    phones = [item._replace(label=phone_map.phone_of[item.label]) for item in items]
    alignment = from_intervals(phones, phone_map.ids, frames, speed)
    for item, phone in zip(items, phones):
        if item.label in phone_map.position_of:
            start = to_frames(item.start / speed)
            stop = to_frames(item.end / speed)
            alignment.labels[start:stop] = POSITIONS * phone_map.ids[phone.label] + phone_map.position_of[item.label]
    return alignment
