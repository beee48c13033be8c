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
