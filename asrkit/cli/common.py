"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated


def find_bundle(name: Path) -> Path:
    if name.is_dir():  # `info` and `pick` then need not import the recogniser.
        return name
    from asrkit.inference import english

    return english.find_bundle(name)


BundlePath = Annotated[Path, find_bundle]
Lm = Annotated[Path | None, "An ARPA model, a JSGF grammar or the output of train-lm. Without it, a word loop."]
WordMap = Annotated[Path | None, "A table that rewrites words before output and scoring, such as 48 phones to 39."]
Tuning = Annotated[Path | None, "Take the decoder's weights and search options from this output of `tune`."]
Json = Annotated[bool, "Print JSON."]
OutputDir = Annotated[Path | None, "Write a file for each recording here, instead of printing."]
Overwrite = Annotated[bool, "Replace files in --output-dir."]
MoreWords = Annotated[Path | None, "Pronunciations to add to the bundle's."]
NewLm = Annotated[Path | None, "Listen for this n-gram or JSGF grammar instead of the bundle's."]
Phrases = Annotated[Path | None, "Listen for one of these phrases instead: a text file with one a line."]
Text = Annotated[str | None, "The words of a single audio file. Otherwise they are read from beside the audio."]
PerUtterance = Annotated[bool, "Time CTM, SRT and TextGrid from each segment's start, not from its recording's."]
