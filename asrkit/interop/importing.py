"""Making artifacts of other toolkits' features, and of their timed labels, such as AH0_B, k-ah+t and ah[3]."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.align.alignment import UNKNOWN, Alignment
from asrkit.features.extraction import RawFeatures, write_normalised
from asrkit.features.frames import to_frames, to_seconds
from asrkit.features.store import Entry, FeatureSet
from asrkit.hmm.transition_model import POSITIONS
from asrkit.io.htk.mlf import STATE
from asrkit.io.kaldi.datadir import original, read_data
from asrkit.io.kaldi.tables import read_table
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import place_of
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import Tally, log
from asrkit.runtime.staging import Writer

Matrices = Iterator[tuple[str, FloatArray]]  # Each utterance's name, and its frames [T, D]

_OVERRUN_SECONDS = 0.5  # How far labels may run past the last frame
_OVERLAP_SECONDS = 0.025  # How far rounding may take a label into the next
_FEWEST_LABELLED = 0.5  # The share of frames below which the times are suspect
_FIRST_STATE = 2  # HTK's state 1 emits nothing.
_CONTEXT = re.compile(r"^[^-]+-(?=.)|\+[^+]+$|_[BIES]$")  # HTK's neighbours, and Kaldi's positions in the word
_PAUSES = ("sil", "sp", "spn", "pau", "<sil>", "<eps>")


def import_features(matrices: Matrices, source: Path, data: Path | None, cmvn: str, out: Writer) -> str:
    """`data` is a folder with the utterances' `text` and `utt2spk`, and perhaps `segments`. It needs no audio."""
    tally = Tally(source)
    features = write_normalised(tally.checked(_usable(matrices, data, tally)), source, None, cmvn, out)
    places = {}
    if data and (data / "wav.scp").exists():
        listed = {utterance.name: place_of(utterance) for utterance in read_data(data, log.warning)}
        places = {entry.name: place for entry in features.entries if (place := listed.get(entry.name))}
    replace(features, places=places).save_index(out)
    return f"{tally.close()}; {len(features.values)} frames of {features.front_end.dimensions} dimensions"


def _usable(matrices: Matrices, data: Path | None, tally: Tally) -> Iterator[RawFeatures]:
    """Those that are finite and not empty, with their words and speakers. They must all have one width."""
    text = read_table(data / "text") if data and (data / "text").exists() else {}
    speakers = read_table(data / "utt2spk") if data and (data / "utt2spk").exists() else {}
    widths = set()
    for name, frames in matrices:
        if not frames.size or not np.isfinite(frames).all():
            tally.skip(name, "its features are empty, or not all numbers. Compute them again.")
            continue
        widths.add(frames.shape[1])
        if len(widths) > 1:
            raise InputError(f'{tally.source}: "{name}" has other dimensions than those before. Compute them alike.')
        tally.done += 1
        yield RawFeatures(Entry(name, speakers.get(name, name), text[name].split() if name in text else None), frames)


def import_alignment(
    labels: Mapping[str, list[Interval]], source: Path, features: FeatureSet, lexicon: Lexicon | None, out: Writer
) -> str:
    """Timed phones as an alignment of `features`, including their copies at other speeds."""
    tally = Tally(source)
    usable = {}
    for u, entry in enumerate(features.entries):
        frames = len(features.frames(u))
        items = labels.get(entry.name) or labels.get(original(entry.name), [])
        copy = re.match(r"sp(\d+(\.\d+)?)-", entry.name)  # As in sp0.9-ann-1
        speed = float(copy[1]) if copy and entry.name not in labels else 1.0
        if problem := _problem_with(items, frames, speed, source):
            tally.skip(entry.name, problem)
        else:
            usable[entry.name] = (items, frames, speed)
    tally.done = len(usable)
    summary = tally.close()

    phone_of = _phones(dict.fromkeys(item.label for items in labels.values() for item in items), lexicon, source)
    position_of = _positions(phone_of)
    phones = tuple((lexicon or Lexicon.of((label, [phone]) for label, phone in phone_of.items())).phones)
    ids = {label: phones.index(phone) for label, phone in phone_of.items()}
    alignments = {}
    for name, (items, frames, speed) in usable.items():
        framed = np.full(frames, UNKNOWN, np.int32)
        for item in items:  # A phone is divided evenly among its positions, but a state keeps its own.
            start, stop = to_frames(item.start / speed), to_frames(item.end / speed)
            evenly = POSITIONS * (np.arange(start, min(stop, frames)) - start + 0.5) // max(stop - start, 1)
            framed[start:stop] = POSITIONS * ids[item.label] + position_of.get(item.label, evenly)
        alignments[name] = Alignment(framed, np.full(frames, -1, np.int32))

    # Times in samples, or the 30 ms frames of Kaldi's chain models, label only the start of each utterance.
    share = np.concatenate([alignment.labels != UNKNOWN for alignment in alignments.values()]).mean()
    if share < _FEWEST_LABELLED:
        log.warning("%s: labels only %.0f%% of the frames. Check its times, or --frame-shift.", source, 100 * share)
    AlignmentSet(phones, alignments, {}).save(out)
    return summary


def _problem_with(items: Sequence[Interval], frames: int, speed: float, source: Path) -> str | None:
    """Why these cannot be the labels of an utterance, if they cannot."""
    end = max((item.end for item in items), default=0)
    advice = "If they are by recording, give the data directory as --data."
    if not end:
        return f"{source} has no timed labels for it. {advice}"
    if end / speed > to_seconds(frames) + _OVERRUN_SECONDS:
        return f"its labels run to {end:g} s, past its {frames} frames. Check the frame rate. {advice}"
    in_order = sorted(items, key=lambda item: (item.start, item.end))
    for before, after in pairwise(in_order):
        if before.end - after.start > _OVERLAP_SECONDS:
            return f'"{before.label}" and "{after.label}" overlap at {after.start:g} s. Give one speaker\'s phones.'
    return None


def _phones(labels: Iterable[str], lexicon: Lexicon | None, source: Path) -> dict[str, str]:
    """The lexicon's phone for each label. Without a lexicon, it is the label less its context."""
    known = lexicon.phones if lexicon else ()
    spellings = {phone.casefold(): phone for phone in known} | {phone: phone for phone in known}
    phones = {}
    for label in labels:
        model = state["model"] if (state := STATE.fullmatch(label)) else label
        centre = _CONTEXT.sub("", model)
        folded = centre.casefold()
        if found := [spellings[name] for name in (model, centre, folded, folded.rstrip("012")) if name in spellings]:
            phones[label] = found[0]
        elif folded in _PAUSES:
            phones[label] = SILENCE
        elif not lexicon:
            phones[label] = centre
        else:
            raise InputError(f'{source}: has the phone "{label}", which the lexicon lacks. Check that, or --tier.')
    return phones


def _positions(labels: Iterable[str]) -> dict[str, int]:
    """Of those that name a state. States 2, 3 and 4 are the three positions, and longer models' are shared evenly."""
    indices = {label: int(state["number"]) - _FIRST_STATE for label in labels if (state := STATE.fullmatch(label))}
    states = max(max(indices.values(), default=0) + 1, POSITIONS)
    return {label: int(POSITIONS * (index + 0.5) / states) for label, index in indices.items()}
