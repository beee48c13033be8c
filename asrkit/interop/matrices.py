"""Feature matrices from and to each format that holds them. One utterance is in memory at a time."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.features.extraction import RawFeatures, write_normalised
from asrkit.features.frames import blank
from asrkit.features.store import Entry, FeatureSet
from asrkit.interop.folders import files_by_utterance, utterance_name, write_folder
from asrkit.interop.labels import has_recordings
from asrkit.io.htk import features as htk
from asrkit.io.kaldi import archives as kaldi
from asrkit.io.kaldi.datadir import file_name, read_data
from asrkit.io.kaldi.tables import format_table, read_table
from asrkit.io.labels.placement import place_of
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import Tally, log
from asrkit.runtime.staging import Writer, replacing, write_file

Matrices = Iterator[tuple[str, FloatArray]]  # Each utterance's name, and its frames [T, D]


def read_matrices(path: Path, form: str) -> Matrices:
    readers = {"features": _read_feature_set, "htk": _read_htk, "kaldi": kaldi.read_matrices}
    if form not in readers:
        raise UsageError(f"{path}: is {form}, which holds no features. Choose another --to.")
    return _checked(readers[form](path), path, zeros_are_blank=form == "features")


def write_matrices(matrices: Matrices, path: Path, form: str) -> None:
    """A folder of HTK's files, or an archive and beside it the scp file that indexes it."""
    if form == "htk":
        write_folder(path, ((file_name(name, ".htk"), htk.format_htk(frames)) for name, frames in matrices))
        return
    scp = path.with_suffix(".scp")
    if path == scp or scp.exists():
        raise InputError(f"{scp}: is where the ark's index goes. Name an .ark file with no .scp beside it.")
    with replacing(path) as unfinished, unfinished.open("wb") as stream:
        offsets = kaldi.write_matrices(matrices, stream, text=form == "kaldi-text")
    index = {name: f"{path.absolute()}:{offset}" for name, offset in offsets.items()}
    write_file(scp, format_table(index))


def import_features(matrices: Matrices, source: Path, data: Path | None, cmvn: str, out: Writer) -> str:
    """`data` is a folder with the utterances' `text` and `utt2spk`, and perhaps `segments`. It needs no audio."""
    tally = Tally(source)
    features = write_normalised(tally.checked(_usable(matrices, data, tally)), source, None, cmvn, out)
    places = {}
    if data and has_recordings(data) and (data / "wav.scp").exists():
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
            raise InputError(
                f'{tally.source}: "{name}" has {frames.shape[1]} dimensions, unlike those before. Compute them alike.'
            )
        tally.done += 1
        yield RawFeatures(Entry(name, speakers.get(name, name), text[name].split() if name in text else None), frames)


def _checked(matrices: Matrices, source: Path, zeros_are_blank: bool) -> Matrices:
    """Names must be distinct. Only a feature set gives a row of zeros a meaning, which is lost in any other format."""
    seen = set()
    rows = 0
    for name, frames in matrices:
        if name in seen:
            raise InputError(f'{source}: has "{name}" twice. Delete one of the two.')
        seen.add(name)
        if frames.size:
            rows += int(blank(frames).sum())
        yield name, frames
    if not seen:
        raise InputError(f"{source}: holds no features. Check the path.")
    if rows and zeros_are_blank:
        log.warning("%s: %d of its frames lie outside speech, and are written as rows of zeros.", source, rows)
    elif rows:
        log.warning("%s: %d of its frames are all zeros. They are taken as they are, and not as silence.", source, rows)


def _read_feature_set(path: Path) -> Matrices:
    features = FeatureSet.open(path)
    for u, entry in enumerate(features.entries):
        yield entry.name, features.frames(u)


def _read_htk(path: Path) -> Matrices:
    """A script file, a feature file or a folder of them."""
    if path.is_file() and path.suffix.lower() in htk.SCRIPT_SUFFIXES:
        for entry in htk.read_script(path):
            yield utterance_name(entry.logical), htk.read_htk(entry.file, entry.frames)
        return
    # Labels and audio often lie beside the features, whose suffix is the user's to choose.
    files = files_by_utterance(path, htk.FEATURE_SUFFIXES) or files_by_utterance(path, None)
    for name, file in files.items():
        yield name, htk.read_htk(file)
