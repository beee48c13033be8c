"""The `convert` command: work out the two formats, and hand over to the code for what they hold."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from asrkit.features.store import FeatureSet
from asrkit.interop.alignments import import_alignment
from asrkit.interop.labels import RECORDING_TABLES, Segments, has_recordings, read_labels, write_labels
from asrkit.interop.libsvm import export_libsvm
from asrkit.interop.matrices import import_features, read_matrices, write_matrices
from asrkit.interop.options import LABEL_FORMATS, MATRIX_FORMATS, ConvertOptions
from asrkit.io.digests import input_digest
from asrkit.io.htk.features import FEATURE_SUFFIXES
from asrkit.io.htk.mlf import FINEST, LABEL_SUFFIXES
from asrkit.io.labels.intervals import by_utterance
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.artifacts import is_artifact, open_artifact
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import Writer, run_stage

_FORMAT_OF_SUFFIX = {
    ".trn": "trn",
    ".transcription": "trn",
    ".ctm": "ctm",
    ".mlf": "mlf",
    ".textgrid": "textgrid",
    ".txt": "text",
    "text": "text",  # Kaldi's has no suffix.
    ".ark": "kaldi",
    ".scp": "kaldi",
    **dict.fromkeys(FEATURE_SUFFIXES, "htk"),
}
_PHONE_FORMATS = ("alignment", "kaldi-ali")
_RECORDING_FORMATS = ("ctm", "textgrid")


@dataclass(frozen=True)
class Conversion:
    """One run of `convert`. The last four fields are its flags of the same names."""

    source: Path
    target: Path
    options: ConvertOptions
    data: Path | None
    features: Path | None
    lexicon: Path | None
    phones: Path | None

    def run(self) -> str:
        """Write the target, and return a summary."""
        if not self.source.exists():
            raise InputError(f"{self.source}: no such file or folder. Check the path.")
        if self.data and not self.data.is_dir():
            raise InputError(f"{self.data}: is not a data directory. Check --data.")
        source_format = self.options.from_ or _format_of(self.source, "--from")
        target_format = self.options.to or _format_of(self.target, "--to")
        if target_format in ("features", "alignment"):
            return self._make_artifact(source_format, target_format)
        if self.target.exists() and (not self.target.is_dir() or any(self.target.iterdir())):
            raise InputError(f"{self.target}: exists already. Delete it, or give another name.")
        if target_format in LABEL_FORMATS:
            self._export_labels(source_format, target_format)
        elif target_format in MATRIX_FORMATS:
            write_matrices(read_matrices(self.source, source_format), self.target, target_format)
        else:
            export_libsvm(self.source, source_format, self.options.pair, self.target)
        return f"wrote {self.target} as {target_format}"

    def _make_artifact(self, source_format: str, kind: str) -> str:
        names = ("source", "data", "features", "lexicon", "phones")
        inputs = {name: path for name in names if (path := getattr(self, name))}
        # A script file hides the files that it names from the digest, so it is always read again.
        is_script = self.source.is_file() and (source_format == "htk" or self.source.suffix == ".scp")

        def build(out: Writer) -> str:
            if kind == "alignment":
                return self._import_alignment(source_format, out)
            matrices = read_matrices(self.source, source_format)
            return import_features(matrices, self.source, self.data, self.options.cmvn, out)

        return run_stage(self.target, "convert", kind, inputs, asdict(self.options), build, _digest, force=is_script)

    def _import_alignment(self, source_format: str, out: Writer) -> str:
        if not self.features:
            raise UsageError("an alignment labels the frames of a feature set. Give it as --features.")
        tier = self.options.tier or "phones"
        if source_format == "mlf" and tier == "phones":  # Their states are kept, where the file has those.
            tier = FINEST
        tracks = read_labels(self.source, source_format, tier, self.phones, self.options.frame_shift)
        if self.data and has_recordings(self.data):
            tracks = Segments(self.data, self.source).in_utterance_time(tracks, divide_labels=True)
        labels = by_utterance(tracks, self.source)
        lexicon = read_lexicon(self.lexicon) if self.lexicon else None
        return import_alignment(labels, self.source, FeatureSet.open(self.features), lexicon, out)

    def _export_labels(self, source_format: str, target_format: str) -> None:
        """By utterance or by recording, as --per or the target's format asks."""
        options = self.options
        if options.per and not self.data:
            raise UsageError("--per needs to know where each utterance lies. Give the data directory as --data.")
        tracks = read_labels(self.source, source_format, options.tier, self.phones, options.frame_shift)
        if self.data and has_recordings(self.data):
            segments = Segments(self.data, self.source)
            usual = "recording" if target_format in _RECORDING_FORMATS else "utterance"
            if (options.per or usual) == "recording":
                tracks = segments.in_recording_time(tracks, by_speaker=target_format == "textgrid")
            else:
                tracks = segments.in_utterance_time(tracks, divide_labels=target_format == "kaldi-ali")
        usual_tier = "phones" if source_format in _PHONE_FORMATS else "words"
        write_labels(tracks, self.target, target_format, options.tier or usual_tier, self.source)


def _format_of(path: Path, flag: str) -> str:
    """An artifact's kind, or the format that the name of a file, or those of a folder's files, suggests."""
    if is_artifact(path):
        return open_artifact(path).kind
    files = [path]
    if path.is_dir():
        files = _visible(path.iterdir()) or _visible(path.rglob("*"))
    suffixes = {file.suffix.lower() or file.name for file in files}
    formats = {_FORMAT_OF_SUFFIX[suffix] for suffix in suffixes if suffix in _FORMAT_OF_SUFFIX}
    # HTK's label files are often found beside others, and then are not what is meant.
    if not formats and any(file.suffix.lower() in LABEL_SUFFIXES and file.is_file() for file in files):
        return "mlf"
    if len(formats) != 1:
        raise UsageError(f"{path}: its name does not show its format. Give {flag}.")
    return formats.pop()


def _visible(paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if path.is_file() and not path.name.startswith(".")]


def _digest(path: Path) -> str:
    """Imports need a data directory's tables, and not its audio."""
    names = ("text", "utt2spk", *RECORDING_TABLES)
    tables = [path / name for name in names if (path / name).is_file()]
    return "".join(input_digest(file) for file in tables or [path])
