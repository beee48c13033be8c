"""The `convert` command, which reads and writes each format.

Labels are `Tracks` on the way, so channels stay apart, and untimed ones start and end at 0. Of features, one utterance
is in memory at a time.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from asrkit.corpora.naming import bare_stem
from asrkit.corpora.tiers import choose_turns
from asrkit.features.frames import FRAMES_PER_SECOND, blank
from asrkit.features.store import FeatureSet
from asrkit.interop import libsvm
from asrkit.interop.importing import Matrices, import_alignment, import_features
from asrkit.interop.options import LABEL_FORMATS, MATRIX_FORMATS, ConvertOptions
from asrkit.interop.segments import Segments
from asrkit.io.digests import input_digest
from asrkit.io.htk import features as htk
from asrkit.io.htk import mlf
from asrkit.io.kaldi import archives as kaldi
from asrkit.io.kaldi.datadir import TABLES, file_name, key
from asrkit.io.kaldi.tables import format_table, read_transcripts
from asrkit.io.labels.intervals import MONO, Interval, Tracks, by_utterance, format_recording_ctm, read_recording_ctm
from asrkit.io.labels.placement import Place, format_textgrids
from asrkit.io.labels.textgrid import read_tiers
from asrkit.io.labels.trn import format_trn, read_trn
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.artifacts import is_artifact, open_artifact
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer, replacing, run_stage, write_file

_SUFFIXES = {
    "text": (".txt", "text"),  # Kaldi's has no suffix.
    "trn": (".trn", ".transcription"),
    "ctm": (".ctm",),
    "mlf": (".mlf",),
    "textgrid": (".textgrid",),
    "kaldi": (".ark", ".scp"),
    "htk": htk.FEATURE_SUFFIXES,
}
_PHONE_FORMATS = ("alignment", "kaldi-ali")
_RECORDING_FORMATS = ("ctm", "textgrid")


@dataclass
class Conversion:
    """One run of `convert`. The last four fields are its flags of the same names."""

    source: Path
    target: Path
    options: ConvertOptions
    data: Path | None
    features: Path | None
    lexicon: Path | None
    phones: Path | None

    def __post_init__(self) -> None:
        if not self.source.exists():
            raise InputError(f"{self.source}: no such file or folder. Check the path.")
        if self.data and not self.data.is_dir():
            raise InputError(f"{self.data}: is not a data directory. Check --data.")
        if self.options.per and not self.data:
            raise UsageError("--per needs to know where each utterance lies. Give the data directory as --data.")
        self._from = self.options.from_ or _format_of(self.source, "--from")
        self._to = self.options.to or _format_of(self.target, "--to")

    def run(self) -> str:
        """Write the target, and return a summary."""
        if self._to in ("features", "alignment"):
            inputs = {name: path for name, path in asdict(self).items() if isinstance(path, Path) and name != "target"}
            # A script file hides the files that it names from the digest, so it is always read again.
            is_script = self.source.is_file() and (self._from == "htk" or self.source.suffix == ".scp")
            options = asdict(self.options)
            return run_stage(self.target, "convert", self._to, inputs, options, self._import, _digest, force=is_script)
        if self.target.exists() and (not self.target.is_dir() or any(self.target.iterdir())):
            raise InputError(f"{self.target}: exists already. Delete it, or give another name.")
        if self._to in LABEL_FORMATS:
            per = self.options.per or ("recording" if self._to in _RECORDING_FORMATS else "utterance")
            self._write_labels(self._retimed(self._read_labels(self.options.tier), per))
        elif self._to in MATRIX_FORMATS:
            self._write_matrices(kaldi.each_once(self._read_matrices(), self.source))
        elif self._from == "dataset":
            libsvm.write_dataset(self.source, self.options.pair, self.target)
        elif self._from != "model":
            raise UsageError(f"{self.source}: is {self._from}, and not a dataset or a model. Choose another --to.")
        elif self.options.pair:
            write_file(self.target, libsvm.format_machine(self.source, self.options.pair))
        else:
            self._write_folder(libsvm.model_files(self.source).items())
        return f"wrote {self.target} as {self._to}"

    def _import(self, out: Writer) -> str:
        if self._to == "features":
            matrices = kaldi.each_once(self._read_matrices(), self.source)
            return import_features(matrices, self.source, self.data, self.options.cmvn, out)
        if not self.features:
            raise UsageError("an alignment labels the frames of a feature set. Give it as --features.")
        tier = self.options.tier or "phones"
        tracks = self._read_labels(mlf.FINEST if (self._from, tier) == ("mlf", "phones") else tier)
        labels = by_utterance(self._retimed(tracks, "utterance"), self.source)
        lexicon = read_lexicon(self.lexicon) if self.lexicon else None
        return import_alignment(labels, self.source, FeatureSet.open(self.features), lexicon, out)

    def _read_matrices(self) -> Matrices:
        path = self.source
        match self._from:
            case "kaldi":
                yield from kaldi.read_matrices(path)
            case "htk" if path.is_file() and path.suffix.lower() in htk.SCRIPT_SUFFIXES:
                yield from ((_utterance_of(name), frames) for name, frames in htk.read_script(path))
            case "htk":  # Labels and audio often lie beside the features, whose suffix is the user's to choose.
                files = _files_of(path, htk.FEATURE_SUFFIXES) or _files_of(path)
                yield from ((name, htk.read_htk(file)) for name, file in files.items())
            case "features":
                features = FeatureSet.open(path)
                if any(blank(features.frames(u)).any() for u in range(len(features.entries))):
                    log.warning("%s: the frames that lie outside speech are written as rows of zeros.", path)
                yield from ((entry.name, features.frames(u)) for u, entry in enumerate(features.entries))
            case _:
                raise UsageError(f"{path}: is {self._from}, which holds no features. Choose another --to.")

    def _write_matrices(self, matrices: Matrices) -> None:
        """A folder of HTK's files, or an archive and beside it the scp file that indexes it."""
        if self._to == "htk":
            return self._write_folder((file_name(name, ".htk"), htk.format_htk(frames)) for name, frames in matrices)
        scp = self.target.with_suffix(".scp")
        if self.target == scp or scp.exists():
            raise InputError(f"{scp}: is where the ark's index goes. Name an .ark file with no .scp beside it.")
        with replacing(self.target) as unfinished, unfinished.open("wb") as stream:
            offsets = kaldi.write_matrices(matrices, stream, text=self._to == "kaldi-text")
        write_file(scp, format_table({name: f"{self.target.absolute()}:{at}" for name, at in offsets.items()}))

    def _read_labels(self, tier: str | None) -> Tracks:
        """In a format without channels, each utterance is a file with one."""
        path = self.source
        match self._from:
            case "alignment" if (level := (tier or "phones").casefold()) in ("phones", "words"):
                return read_recording_ctm(path / f"{level}.ctm")
            case "alignment":
                raise UsageError(f"{path}: has the tiers phones and words. Name the one to use with --tier.")
            case "decode":  # An utterance in which nothing was heard has no line in the CTM, but must still be scored.
                unheard: Tracks = {(name, MONO): [] for name in read_transcripts(path / "text")}
                return unheard | read_recording_ctm(path / "words.ctm")
            case "ctm":
                tracks = read_recording_ctm(path)
                return kaldi.name_phones(tracks, path, self.phones) if self.phones else tracks
            case "textgrid":
                return _read_textgrids(_files_of(path, [".textgrid"]), tier)
            case "mlf" if path.is_dir() or path.suffix.lower() in mlf.LABEL_SUFFIXES:
                labels = mlf.read_label_files(_files_of(path, mlf.LABEL_SUFFIXES), tier, path)
            case "mlf":
                labels = mlf.read_mlf(path, tier)
            case "kaldi-ali" if self.phones:
                labels = kaldi.read_phone_alignments(path, self.phones, 1 / self.options.frame_shift)
            case "kaldi-ali":
                raise UsageError("a Kaldi alignment holds phone numbers. Give its phones.txt as --phones.")
            case "text" | "trn":
                transcripts = read_trn(path) if self._from == "trn" else read_transcripts(path)
                labels = {name: [Interval(word, 0.0, 0.0) for word in own] for name, own in transcripts.items()}
            case _:
                raise UsageError(f"{path}: is {self._from}, which holds no labels. Choose another --to.")
        keyed = kaldi.each_once(((key(name), items) for name, items in labels.items()), path)
        return {(name, MONO): items for name, items in keyed}

    def _retimed(self, tracks: Tracks, per: str) -> Tracks:
        """The labels `per` "utterance" or "recording", if the data directory tells those apart."""
        if not self.data or not any((self.data / name).exists() for name in ("segments", "reco2file_and_channel")):
            return tracks
        segments = Segments(self.data, self.source)
        if segments.are_by_recording(tracks) == (per == "recording"):
            return tracks
        self._require_times(tracks, "--data")
        if per == "recording":
            return segments.join(tracks, by_speaker=self._to == "textgrid")
        return segments.divide(tracks, cuts_labels=self._to in _PHONE_FORMATS)

    def _require_times(self, tracks: Tracks, needed_by: str) -> None:
        if untimed := [file for (file, _), items in tracks.items() if items and not any(item.end for item in items)]:
            raise InputError(
                f'{self.source}: the labels of "{untimed[0]}" have no times, which {needed_by} needs. '
                "Get them with `asrkit align`, or from Kaldi with `ali-to-phones --write-lengths`."
            )

    def _write_labels(self, tracks: Tracks) -> None:
        needs_times = self._to in (*_RECORDING_FORMATS, "kaldi-ali")
        if not tracks or (needs_times and not any(tracks.values())):
            raise InputError(f"{self.source}: has no labels. Check the path and --tier.")
        if needs_times:
            self._require_times(tracks, self._to)
        if self._to == "textgrid":
            return self._write_textgrids(tracks)
        space = "_" if needs_times else " "  # A TextGrid's label may have several words, and several lines.
        tracks = {at: [one._replace(label=space.join(one.label.split())) for one in own] for at, own in tracks.items()}
        if self._to == "ctm":
            return write_file(self.target, format_recording_ctm(tracks))
        labels = by_utterance(tracks, self.source)
        if self._to == "kaldi-ali":
            return self._write_folder(kaldi.format_phone_alignments(labels, FRAMES_PER_SECOND).items())
        if self._to == "mlf":
            return write_file(self.target, mlf.format_mlf(labels))
        transcripts = {name: [item.label for item in items] for name, items in labels.items()}
        write_file(self.target, format_trn(transcripts) if self._to == "trn" else format_table(transcripts))

    def _write_textgrids(self, tracks: Tracks) -> None:
        """A channel with a longer name than A or 1 is a speaker."""
        tier = self.options.tier or ("phones" if self._from in _PHONE_FORMATS else "words")
        places = [Place(file, channel, speaker=channel if len(channel) > 1 else "") for file, channel in tracks]
        grids = format_textgrids((place, {tier: items}) for place, items in zip(places, tracks.values()))
        if len(grids) == 1 and self.target.suffix.lower() == ".textgrid":
            write_file(self.target, *grids.values())
        else:
            self._write_folder(grids.items())

    def _write_folder(self, files: Iterable[tuple[str, str | bytes]]) -> None:
        """Write pairs of a file name and its content. The folder appears whole or not at all."""
        self.target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=f".{self.target.name}.", dir=self.target.parent) as scratch:
            folder = Path(scratch, "new")
            folder.mkdir()
            for name, content in files:
                (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
            folder.replace(self.target)


def _format_of(path: Path, flag: str) -> str:
    """An artifact's kind, or the format that the name of a file, or those of a folder's files, suggests."""
    if is_artifact(path):
        return open_artifact(path).kind
    for files in (path.glob("[!.]*.*"), path.rglob("[!.]*.*")) if path.is_dir() else ([path],):
        suffixes = {file.suffix.lower() or file.name for file in files}
        formats = [form for form, own in _SUFFIXES.items() if suffixes.intersection(own)]
        if len(formats) == 1:
            return formats[0]
        # HTK's label files are often found beside others, and then are not what is meant.
        if not formats and path.exists() and suffixes.intersection(mlf.LABEL_SUFFIXES):
            return "mlf"
    raise UsageError(f"{path}: its name does not show its format. Give {flag}.")


def _utterance_of(file: Path) -> str:
    """The inverse of `file_name`."""
    return key(unquote(bare_stem(file)))


def _files_of(path: Path, suffixes: Collection[str] = ()) -> dict[str, Path]:
    """By utterance: the one file, or those at any depth in a folder, with one of `suffixes` if there are any."""
    found = [file for file in sorted(path.rglob("[!.]*")) if not suffixes or file.suffix.lower() in suffixes]
    files: dict[str, Path] = {}
    for file in filter(Path.is_file, found) if path.is_dir() else [path]:
        if (other := files.setdefault(_utterance_of(file), file)) != file:
            raise InputError(f"{file}: would be the same utterance as {other}. Rename one of the two.")
    return files


def _read_textgrids(files: Mapping[str, Path], tier: str | None) -> Tracks:
    """Where each speaker has a tier, the speakers are the channels."""
    tracks: Tracks = {}
    for name, file in files.items():
        by_speaker = choose_turns(read_tiers(file), tier, file)
        for speaker, items in by_speaker.items():
            if any(item.start < 0 for item in items):
                raise InputError(f"{file}: has labels before time 0. Shift its times to start at 0.")
            channel = key(speaker.removeprefix("channel ")) if len(by_speaker) > 1 else MONO
            tracks.setdefault((name, channel), []).extend(items)
    return tracks


def _digest(path: Path) -> str:
    """Imports need a data directory's tables, and not its audio."""
    tables = [path / name for name in TABLES if (path / name).is_file()]
    return "".join(input_digest(file) for file in tables or [path])
