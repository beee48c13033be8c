"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

if TYPE_CHECKING:
    from asrkit.runtime.staging import Writer


def find_bundle(name: Path) -> Path:
    if name.is_dir():  # `info` and `pick` then need not import the recogniser.
        return name
    from asrkit.inference import english

    return english.find_bundle(name)


def find_encoder(name: Path) -> Path:
    """The ONNX file of a bundle's encoder, or else `name` itself, or one made from a pretrained encoder."""
    from asrkit.features import encoder, hub

    bundled = find_bundle(name) / "pass1" / "model" / encoder.STORED_AS
    if bundled.is_file():
        return bundled
    return name if name.is_file() else hub.prepare(str(name))


Out: TypeAlias = "Writer"  # Importing the class would load numpy, which help does not need.
BundlePath = Annotated[Path, find_bundle]
Lm = Annotated[Path | None, "An ARPA model, train-lm's output, JSGF or hassil templates. Without it, a word loop."]
WordMap = Annotated[Path | None, "A table that rewrites words before output and scoring, such as 48 phones to 39."]
Tuning = Annotated[Path | None, "Take the decoder's weights and search options from this output of `tune`."]
Json = Annotated[bool, "Print JSON."]
OutputDir = Annotated[Path | None, "Write a file for each recording here, instead of printing."]
Overwrite = Annotated[bool, "Replace files in --output-dir."]
MoreWords = Annotated[Path | None, "Pronunciations to add to the bundle's."]
NewLm = Annotated[Path | None, "Listen for this n-gram, JSGF grammar or hassil templates instead of the bundle's."]
Phrases = Annotated[Path | None, "Listen for one of these phrases instead: one a line, or a JSON list."]
Text = Annotated[str | None, "The words of a single audio file. Otherwise they are read from beside the audio."]
PerUtterance = Annotated[bool, "Time CTM, subtitles and TextGrid from each segment's start, not from its recording's."]
