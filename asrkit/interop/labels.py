"""Words and phones, timed or not, from and to each format that holds them.

On the way they are `Tracks`, so channels stay apart. Untimed labels start and end at 0.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

from asrkit.corpora.tiers import choose_turns
from asrkit.features.frames import FRAMES_PER_SECOND
from asrkit.interop.folders import files_by_utterance, write_folder
from asrkit.io.htk.mlf import LABEL_SUFFIXES, choose_level, format_mlf, read_lab_lines, read_mlf
from asrkit.io.kaldi.alignments import format_phone_alignments, name_phones, read_phone_alignments
from asrkit.io.kaldi.datadir import key
from asrkit.io.kaldi.tables import format_table, read_transcripts
from asrkit.io.labels.intervals import MONO, Interval, Tracks, by_utterance, format_recording_ctm, read_recording_ctm
from asrkit.io.labels.placement import Place, format_textgrids
from asrkit.io.labels.textgrid import read_tiers
from asrkit.io.labels.trn import format_trn, read_trn
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import write_file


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
