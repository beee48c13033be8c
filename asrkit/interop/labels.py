"""Words and phones, timed or not, from and to each format that holds them.

On the way they are `Tracks`, so channels stay apart. Untimed labels start and end at 0.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.corpora.tiers import choose_turns
from asrkit.features.frames import FRAMES_PER_SECOND
from asrkit.formats.intervals import MONO, Interval, Tracks, by_utterance, format_recording_ctm, read_recording_ctm
from asrkit.formats.kaldi_alignments import format_phone_alignments, name_phones, read_phone_alignments
from asrkit.formats.mlf import LABEL_SUFFIXES, format_mlf, read_lab_lines, read_mlf_lines
from asrkit.formats.mlf_levels import FINEST, choose_level
from asrkit.formats.tables import format_table, read_transcripts
from asrkit.formats.textgrid import format_textgrid, read_tiers
from asrkit.formats.trn import format_trn, read_trn
from asrkit.interop.folders import file_name, files_by_utterance, without_spaces, write_folder
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import write_file


class LabelSource(NamedTuple):
    """A file or folder of labels, the tier to take if it has several, and Kaldi's phones.txt if it needs one.

    `frame_shift` is for labels that count frames. With `keep_states`, phones come divided into their states where the
    source has those.
    """

    path: Path
    tier: str | None
    phone_table: Path | None
    frame_shift: float
    keep_states: bool = False


class LabelTarget(NamedTuple):
    """Where labels go, what they are called in a format that has tiers, and where they came from."""

    path: Path
    tier: str
    source: Path


def read_labels(source: LabelSource, form: str) -> Tracks:
    """In a format without channels, each utterance is a file with one."""
    if form not in _READERS:
        raise UsageError(f"{source.path}: is {form}, which holds no labels. Choose another --to.")
    tracks = _READERS[form](source)
    for (file, _), items in tracks.items():
        if any(item.start < 0 for item in items):
            raise InputError(f'{source.path}: "{file}" has labels before time 0. Shift its times to start at 0.')
    return tracks


def write_labels(tracks: Tracks, target: LabelTarget, form: str) -> None:
    if form in _NEED_TIMES:
        _require_times(tracks, target.source, form)
    _WRITERS[form](tracks, target)


def _require_times(tracks: Tracks, source: Path, form: str) -> None:
    if not any(tracks.values()):
        raise InputError(f"{source}: has no labels, so no times, which {form} needs. Check the path and --tier.")
    for (file, _), items in tracks.items():
        if items and not any(item.end for item in items):
            raise InputError(
                f'{source}: the labels of "{file}" have no times, which {form} needs. '
                "Get them with `asrkit align`, or from Kaldi with `ali-to-phones --write-lengths`."
            )


# Readers


def _read_alignment(source: LabelSource) -> Tracks:
    tier = (source.tier or "phones").casefold()
    if tier not in ("phones", "words"):
        raise UsageError(f"{source.path}: has the tiers phones and words. Name the one to use with --tier.")
    return read_recording_ctm(source.path / f"{tier}.ctm")


def _read_decode(source: LabelSource) -> Tracks:
    """An utterance in which nothing was heard has no line in the CTM, but must still be scored."""
    silent: Tracks = {(name, MONO): [] for name in read_transcripts(source.path / "text")}
    return silent | read_recording_ctm(source.path / "words.ctm")


def _read_ctm(source: LabelSource) -> Tracks:
    tracks = read_recording_ctm(source.path)
    if source.phone_table:
        return name_phones(tracks, source.path, source.phone_table)
    return tracks


def _read_htk_labels(source: LabelSource) -> Tracks:
    """A master label file, a label file, or a folder of label files."""
    if source.path.is_dir() or source.path.suffix.lower() in LABEL_SUFFIXES:
        files = _label_files(source.path, LABEL_SUFFIXES)
        lines = {name: read_lab_lines(file) for name, file in files.items()}
    else:
        lines = read_mlf_lines(source.path)
    tier = FINEST if source.keep_states and source.tier == "phones" else source.tier
    return _mono(choose_level(lines, tier, source.path), source.path)


def _read_textgrids(source: LabelSource) -> Tracks:
    """Where each speaker has a tier, the speakers are the channels."""
    tracks: Tracks = {}
    for name, file in _label_files(source.path, [".textgrid"]).items():
        by_speaker = choose_turns(read_tiers(file), source.tier, file)
        for speaker, items in by_speaker.items():
            channel = without_spaces(speaker.removeprefix("channel ")) if len(by_speaker) > 1 else MONO
            tracks.setdefault((name, channel), []).extend(items)
    return tracks


def _read_kaldi_alignments(source: LabelSource) -> Tracks:
    if not source.phone_table:
        raise UsageError("a Kaldi alignment holds phone numbers. Give its phones.txt as --phones.")
    phones = read_phone_alignments(source.path, source.phone_table, 1 / source.frame_shift)
    return _mono(phones, source.path)


def _read_text(source: LabelSource) -> Tracks:
    return _untimed(read_transcripts(source.path))


def _read_trn(source: LabelSource) -> Tracks:
    return _untimed(read_trn(source.path))


def _label_files(path: Path, suffixes: Sequence[str]) -> dict[str, Path]:
    files = files_by_utterance(path, suffixes)
    if not files:
        raise InputError(f"{path}: has no {' or '.join(suffixes)} files. Check the path.")
    return files


def _mono(utterances: Mapping[str, list[Interval]], source: Path) -> Tracks:
    tracks = {(without_spaces(name), MONO): items for name, items in utterances.items()}
    if len(tracks) < len(utterances):
        raise InputError(f"{source}: has two names that differ only in spaces and underscores. Rename one.")
    return tracks


def _untimed(transcripts: Mapping[str, Sequence[str]]) -> Tracks:
    return {(name, MONO): [Interval(word, 0.0, 0.0) for word in words] for name, words in transcripts.items()}


# Writers


def _write_ctm(tracks: Tracks, target: LabelTarget) -> None:
    unspaced = _replace_spaces(tracks, "_")
    write_file(target.path, format_recording_ctm(unspaced))


def _write_mlf(tracks: Tracks, target: LabelTarget) -> None:
    on_one_line = _replace_spaces(tracks, " ")
    utterances = by_utterance(on_one_line, target.source)
    write_file(target.path, format_mlf(utterances))


def _write_textgrids(tracks: Tracks, target: LabelTarget) -> None:
    """A grid for each file. If it has several speakers or channels, each has a tier, such as "ann - words"."""
    channel_counts = Counter(file for file, _ in tracks)
    files: dict[str, dict[str, list[Interval]]] = {}
    for (file, channel), items in sorted(tracks.items()):
        owner = f"channel {channel}" if len(channel) == 1 else channel
        tier = target.tier if channel_counts[file] == 1 else f"{owner} - {target.tier}"
        files.setdefault(file, {})[tier] = items
    grids = {file_name(file, ".TextGrid"): format_textgrid(tiers, 0).encode() for file, tiers in files.items()}
    if len(grids) == 1 and target.path.suffix.lower() == ".textgrid":
        (grid,) = grids.values()
        write_file(target.path, grid)
    else:
        write_folder(target.path, grids.items())


def _write_kaldi_alignments(tracks: Tracks, target: LabelTarget) -> None:
    unspaced = _replace_spaces(tracks, "_")
    utterances = by_utterance(unspaced, target.source)
    files = format_phone_alignments(utterances, FRAMES_PER_SECOND)
    write_folder(target.path, files.items())


def _write_text(tracks: Tracks, target: LabelTarget) -> None:
    transcripts = _transcripts(tracks, target.source)
    write_file(target.path, format_table(transcripts))


def _write_trn(tracks: Tracks, target: LabelTarget) -> None:
    transcripts = _transcripts(tracks, target.source)
    write_file(target.path, format_trn(transcripts))


def _replace_spaces(tracks: Tracks, separator: str) -> Tracks:
    """A TextGrid's label may have several words, and several lines."""
    replaced = {}
    for track, items in tracks.items():
        replaced[track] = [item._replace(label=separator.join(item.label.split())) for item in items]
    return replaced


def _transcripts(tracks: Tracks, source: Path) -> dict[str, list[str]]:
    utterances = by_utterance(tracks, source)
    return {name: [word for item in items for word in item.label.split()] for name, items in utterances.items()}


_READERS: dict[str, Callable[[LabelSource], Tracks]] = {
    "alignment": _read_alignment,
    "decode": _read_decode,
    "ctm": _read_ctm,
    "mlf": _read_htk_labels,
    "textgrid": _read_textgrids,
    "kaldi-ali": _read_kaldi_alignments,
    "text": _read_text,
    "trn": _read_trn,
}
_WRITERS: dict[str, Callable[[Tracks, LabelTarget], None]] = {
    "ctm": _write_ctm,
    "mlf": _write_mlf,
    "textgrid": _write_textgrids,
    "kaldi-ali": _write_kaldi_alignments,
    "text": _write_text,
    "trn": _write_trn,
}
_NEED_TIMES = ("ctm", "textgrid", "kaldi-ali")
