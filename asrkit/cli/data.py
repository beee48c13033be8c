"""Data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.cli.commands import command
from asrkit.corpora.options import DownloadOptions, PrepareOptions
from asrkit.features.options import FeatureOptions, NoiseOptions
from asrkit.formats.options import AudioOptions, SkipOptions
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally

if TYPE_CHECKING:
    from asrkit.runtime.staging import Writer


@command("an4 work/download", makes="download")
def download(corpus: str, out: "Writer", options: DownloadOptions) -> str:
    """Fetch a free corpus: an4, fsdd or speechocean762."""
    from asrkit.corpora.download import download

    return download(corpus, options.url, out)


@command("~/corpora/an4 data", makes="corpus")
def prepare(
    corpus: Path,
    out: "Writer",
    options: PrepareOptions,
    *,
    test: Annotated[Path | None, "A second corpus of your own, to be the test set."] = None,
    lexicon: Annotated[Path | None, "Use this lexicon instead of the corpus's."] = None,
) -> str:
    """Turn a corpus into train, dev, full and test data directories.

    CORPUS is AN4, FSDD, TIMIT or speechocean762; a folder of audio with .txt, .lab or TextGrid transcripts; a CSV or
    TSV manifest; or a data directory.
    """
    from asrkit.corpora.corpus import write_corpus
    from asrkit.corpora.layouts import read_corpus
    from asrkit.corpora.own import read_utterances
    from asrkit.formats.lexicon import read_lexicon

    content = read_corpus(corpus, options.tier)
    content.test = read_utterances(test, options.tier) if test else content.test
    content.lexicon = read_lexicon(lexicon) if lexicon else content.lexicon
    return write_corpus(content, corpus, options, out)


@command("data/test data/test-noisy --noise babble --snr 6", makes="data directory")
def add_noise(
    data: Path,
    out: "Writer",
    options: NoiseOptions,
    audio: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    noise_file: Annotated[Path | None, "Mix in this recording."] = None,
) -> str:
    """Copy a data directory with noise mixed in."""
    from asrkit.features.noise import write_noisy
    from asrkit.formats.datadir import read_data

    return write_noisy(read_data(data), options, audio, noise_file, executor, Tally(data, skip.strict), out)


@command("data/train feats/train", makes="features", cluster=True)
def features(data: Path, out: "Writer", options: FeatureOptions, audio: AudioOptions, skip: SkipOptions, executor: Executor) -> str:
    """Compute 39 normalised MFCCs every 10 ms."""
    from asrkit.features.extraction import write_features
    from asrkit.formats.datadir import read_data

    return write_features(read_data(data), options, audio, executor, Tally(data, skip.strict), out)
