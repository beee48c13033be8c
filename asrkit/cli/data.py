"""Data."""

from pathlib import Path
from typing import Annotated

import click

from asrkit.cli.commands import command
from asrkit.cli.common import Out, find_encoder
from asrkit.corpora.options import DownloadOptions, PrepareOptions, SynthesisOptions
from asrkit.features.options import FeatureOptions, NoiseOptions
from asrkit.interop.options import ConvertOptions
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.lexicon.options import LexiconOptions
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.options import StorageOptions
from asrkit.runtime.progress import Tally


@command("an4 work/download", makes="download")
def download(corpus: str, out: Out, options: DownloadOptions) -> str:
    """Fetch a free corpus, into OUTPUT/CORPUS.

    CORPUS is an4, fsdd, speechocean762, or LibriSpeech's train-clean-5, train-clean-100 or test-clean. en-us copies
    PocketSphinx's dictionary and trigram out of the extra `english`, and needs no network.
    """
    from asrkit.corpora.download import download

    return download(corpus, options.url, out)


@command("voices --voices 40", makes="download")
def synthesise(out: Out, options: SynthesisOptions) -> str:
    """Make a corpus of connected digits in synthetic voices."""
    from asrkit.corpora.synthetic import synthesise

    return synthesise(options, out)


@command("~/corpora/an4 data", makes="corpus")
def prepare(
    corpus: Path,
    out: Out,
    options: PrepareOptions,
    skip: SkipOptions,
    *,
    test: Annotated[Path | None, "A second corpus of your own, to be the test set."] = None,
    lexicon: Annotated[Path | None, "Use this lexicon instead of the corpus's."] = None,
) -> str:
    """Turn a corpus into train, dev, full and test data directories.

    CORPUS is a folder of audio with transcripts (.txt, .lab, TextGrid, ELAN, SRT, WebVTT or Audacity labels); a
    folder for each word; a manifest in CSV, TSV or JSON lines; a data directory; or AN4, FSDD, TIMIT, speechocean762,
    Common Voice, LibriSpeech, LJSpeech or VCTK as it unpacks.
    """
    from asrkit.corpora.layouts import read_corpus
    from asrkit.corpora.splitting import use_as_test, write_corpus
    from asrkit.lexicon.lexicon import read_lexicon

    content = read_corpus(corpus, options.tier, skip.strict)
    if test:
        use_as_test(content, read_corpus(test, options.tier, skip.strict).utterances)
    if lexicon:
        content.lexicon = read_lexicon(lexicon)
    return write_corpus(content, corpus, options, out)


@command("--fix data/train")
def validate(
    data: Path,
    audio: AudioOptions,
    executor: Executor,
    *,
    fix: Annotated[bool, "Drop what cannot be used, keeping the old tables in DATA/.backup-N."] = False,
    lexicon: Annotated[Path | None, "Also list the words that this lexicon lacks."] = None,
) -> str:
    """Report every problem of a data directory at once."""
    from asrkit.corpora import validation
    from asrkit.lexicon.lexicon import read_lexicon

    usable, problems = validation.validate(data, audio, executor)
    for problem in problems:
        click.echo(problem)
    if lexicon:
        transcripts = {utterance.name: utterance.words or () for utterance in usable}
        read_lexicon(lexicon).spell_all(transcripts)
    if problems and not fix:
        raise InputError(
            f"{data}: has {len(problems)} problem(s). Correct them, or run `asrkit validate --fix {data}`."
        )
    summary = f"{data}: {len(usable)} usable utterances"
    if problems:
        backup = validation.fix(data, usable)
        summary += f"; the old tables are in {backup}"
    return summary


@command("data/train words --extend cmudict.txt", makes="lexicon")
def lexicon(
    data: list[Path],
    out: Out,
    options: LexiconOptions,
    *,
    extend: Annotated[Path | None, "Propose pronunciations for the words that this lexicon lacks."] = None,
    lm: Annotated[Path | None, "Also include the words of this n-gram or grammar."] = None,
) -> str:
    """Write OUTPUT/lexicon.txt for the words of data directories.

    Without --extend, words are spelled with their letters. With it, proposals are listed in OUTPUT/proposed.txt.
    With --whole-words, spelling plays no part, and words that --extend has keep their pronunciations.
    """
    from asrkit.lexicon.lexicon import Lexicon
    from asrkit.lexicon.making import write_lexicon, write_whole_words
    from asrkit.lm.grammar import read_grammar

    if options.whole_words:
        if lm or options.pieces is not None:
            raise UsageError("whole-words knows only the words that were recorded. Leave out --lm and --pieces.")
        return write_whole_words(data, extend, options.whole_words, out)
    lm_words = read_grammar(lm, Lexicon({})).vocabulary if lm else []
    return write_lexicon(data, extend, lm_words, options, out)


@command("data/test data/test-noisy --noise babble --snr 6", makes="data directory")
def add_noise(
    data: Path,
    out: Out,
    options: NoiseOptions,
    audio: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    noise_file: Annotated[Path | None, "Mix in this recording."] = None,
) -> str:
    """Copy a data directory with noise mixed in."""
    from asrkit.audio import AudioSet
    from asrkit.features.noise import write_noisy
    from asrkit.io.kaldi.datadir import read_data
    from asrkit.runtime.staging import protect_inputs

    utterances = read_data(data)
    if out.target:  # The only output that holds audio, which `data` may name.
        protect_inputs(out.target, {Path(one.source) for one in utterances if not one.source.endswith("|")})
    return write_noisy(AudioSet(utterances, audio, executor, Tally(data, skip.strict)), options, noise_file, out)


@command("whisper-small")
def encoder(name: Annotated[Path, find_encoder]) -> str:
    """Fetch and prepare a pretrained encoder now, so that it needs no network later, and print its ONNX file.

    NAME is whisper-small, whisper-base, moonshine-base, tiny-en, or a folder with one's files from the Hugging Face
    Hub. NAME:8 takes the frames after the eighth layer, and NAME:4,8 those of two layers side by side.
    """
    return str(name)


@command("data/train feats/train", makes="features", cluster=True)
def features(
    data: Path,
    out: Out,
    options: FeatureOptions,
    audio: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    encoder: Annotated[
        Path | None,
        "Use a frozen encoder: a name or folder as for `asrkit encoder`, a bundle's own, or an ONNX file.",
        find_encoder,
    ] = None,
    noises: Annotated[Path | None, "For --copies: a recording of noise to mix in, or a folder of them."] = None,
    word_times: Annotated[Path | None, "For --copies: a CTM of the words, between which to cut short excerpts."] = None,
) -> str:
    """Compute features every 10 ms: 39 normalised MFCCs, or an encoder's frames.

    Training copies need no alignment of their own: `dataset` and `refine` label them from their originals'.
    """
    from asrkit.audio import AudioSet
    from asrkit.features.extraction import write_features
    from asrkit.io.kaldi.datadir import read_data

    recordings = AudioSet(read_data(data), audio, executor, Tally(data, skip.strict))
    return write_features(recordings, encoder, noises, word_times, options, out)


@command("feats/full data/train feats/train", makes="features")
def subset(features: Path, data: Path, out: Out, storage: StorageOptions) -> str:
    """Copy the features of a data directory's utterances out of a larger set.

    They keep the transcripts and the normalisation that they have there.
    """
    from asrkit.features.extraction import write_subset
    from asrkit.features.store import FeatureSet
    from asrkit.io.kaldi.datadir import read_data

    names = {utterance.name for utterance in read_data(data)}
    return write_subset(FeatureSet.open(features), names, storage.refer, out)


@command("feats.scp feats/train --to features --data data/train")
def convert(
    source: Path,
    target: Path,
    options: ConvertOptions,
    *,
    data: Annotated[Path | None, "The data directory: text and utt2spk for features, segments for labels."] = None,
    features: Annotated[Path | None, "For --to alignment: the features that the labels belong to."] = None,
    lexicon: Annotated[Path | None, "For --to alignment: spell the phones as this lexicon does."] = None,
    phones: Annotated[Path | None, "For Kaldi's numbered phones: its phones.txt."] = None,
) -> str:
    """Exchange features, labels, datasets and models with HTK, Kaldi, Praat, sclite and LIBSVM.

    Formats are taken from the names of SOURCE and TARGET where those show them. An existing TARGET is never replaced,
    unless it is an artifact.
    """
    from asrkit.interop.conversion import Conversion

    return Conversion(source, target, options, data, features, lexicon, phones).run()
