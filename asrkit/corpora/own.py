"""Users' own corpora: manifests, data directories, audio with transcripts, or a folder for each word."""

import os
from collections.abc import Iterable
from pathlib import Path

from asrkit.corpora import word_folders
from asrkit.corpora.corpus import WORD_FOLDERS, Corpus, Sets, ids_of, with_distinct_ids
from asrkit.corpora.files import is_audio, recordings, users_files, warn_left_out
from asrkit.corpora.folders import KINDS, Transcripts
from asrkit.corpora.listings import find_listings, read_listings
from asrkit.corpora.manifests import read_manifest
from asrkit.corpora.naming import key, places
from asrkit.corpora.pairing import is_transcript
from asrkit.corpora.transcripts import TIMED_SUFFIXES
from asrkit.formats.datadir import read_data
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

_SHOWN_CHARACTERS = 24  # Common Voice's speakers have 128.


def read(source: Path, tier: str | None, strict: bool) -> Corpus:
    if source.is_file():
        return _read_file(source, strict)
    if (source / "wav.scp").is_file():
        corpus = Corpus("custom", read_data(source), note="a data directory")
    else:
        corpus = _read_tree(source.absolute(), tier, strict)
    if (source / "lexicon.txt").is_file():
        corpus.lexicon = read_lexicon(source / "lexicon.txt")
    return corpus


def _read_file(path: Path, strict: bool) -> Corpus:
    if is_audio(path) or path.suffix.lower() in TIMED_SUFFIXES:
        raise InputError(f"{path}: is not a manifest. Give the folder that holds the recordings and their transcripts.")
    return _corpus(path, read_manifest(path, strict), "a manifest")


def _read_tree(root: Path, tier: str | None, strict: bool) -> Corpus:
    """Manifests and data directories speak for the audio that they list, and transcripts for the rest."""
    files = [path for path in users_files(root) if path != root / "lexicon.txt"]
    audio = recordings(files)
    listings = find_listings(files, audio)
    others = [path for path in files if path not in listings]
    transcripts = Transcripts.find(root, audio, others)
    if not listings and not transcripts.audio:
        return _read_word_folders(root, audio, files)
    says_more = any(part or path.name == "wav.scp" for path, part in listings.items())
    if 2 * len(transcripts.audio) > len(audio) and not says_more:
        listings = {}  # Such a table may hold anything about the recordings, as speakers.csv would.

    sets = read_listings(root, listings, strict)
    listed = _sources(sets)
    transcripts = transcripts.without({path for path in audio if os.path.realpath(path) in listed})
    found = [listing([os.path.relpath(path, root) for path in listings])] if listings else []
    if transcripts.audio:
        _add_transcribed(sets, transcripts, tier, strict)
        found.append(transcripts.describe())

    data_directories = {path.parent for path in listings if path.name == "wav.scp"}
    used = {*listings, *transcripts.files, *transcripts.audio}
    unused = [path for path in files if path not in used and os.path.realpath(path) not in listed]
    _report_unused(root, [path for path in unused if is_audio(path) or path.parent not in data_directories], audio)
    return _corpus(root, sets, "; ".join(found))


def _sources(sets: Sets) -> set[str]:
    return {os.path.realpath(utterance.source) for utterances in sets.values() for utterance in utterances}


def _add_transcribed(sets: Sets, transcripts: Transcripts, tier: str | None, strict: bool) -> None:
    root = transcripts.root
    listed = [utterance for utterances in sets.values() for utterance in utterances]
    inside = [Path(utterance.source) for utterance in listed if Path(utterance.source).is_relative_to(root)]
    place_of = places(root, [*transcripts.audio, *inside])
    for utterance in with_distinct_ids(transcripts.read(tier, strict), ids_of(listed), key(root.name)):
        sets.setdefault(place_of[Path(utterance.source)].part, []).append(utterance)


def _read_word_folders(root: Path, audio: list[Path], files: list[Path]) -> Corpus:
    if reason := word_folders.objection(root, audio, files):
        raise InputError(
            f"{root}: is not a corpus that asrkit knows. It has no manifest, no audio with a transcript of the same "
            f"name ({KINDS}), and {reason}. Check the path, or add the transcripts."
        )
    sets, lists = word_folders.read(root, audio, files)
    _report_unused(root, set(files) - lists - set(audio), audio)
    words = sorted({" ".join(one.words or ()) for utterances in sets.values() for one in utterances})
    note = f"there are no transcripts, so each recording says the name of its folder: {listing(words)}"
    corpus = _corpus(root, sets, note)
    corpus.name = WORD_FOLDERS
    corpus.files["lm.jsgf"] = word_folders.grammar(corpus)
    return corpus


def _report_unused(root: Path, unused: Iterable[Path], audio: list[Path]) -> None:
    kinds: dict[str, list[Path]] = {}
    distinct_audio = set(audio)
    for path in unused:
        if path in distinct_audio:
            kind = "recording(s) with no transcript"
        elif is_audio(path):
            kind = "file(s) with the name of other audio"
        elif is_transcript(path):
            kind = "text file(s) that no recording needs"
        else:
            kind = "other file(s)"
        kinds.setdefault(kind, []).append(path)
    for kind, paths in kinds.items():
        warn_left_out(root, paths, kind)


def _corpus(source: Path, sets: Sets, note: str) -> Corpus:
    """Utterances of no set are trained on, unless the corpus says both what to train on and what to test on."""
    unplaced = sets.pop(None, [])
    if "train" in sets and "test" in sets and unplaced:
        names = listing([utterance.name for utterance in unplaced])
        log.warning("%s: left out %d utterance(s) in none of train, dev and test: %s", source, len(unplaced), names)
        unplaced = []
    train = sets.pop("train", []) + unplaced
    for part in ("dev", "test"):
        if not train and part in sets:
            log.warning("%s: has no training set, so its %s set is used as one.", source, part)
            train = sets.pop(part)
    corpus = Corpus("custom", train, sets.get("test"), sets.get("dev"), note=note)
    if sets:
        corpus.note += f"\nsets given: train, {listing(sorted(map(str, sets)))}"
    speakers = sorted({one.speaker[:_SHOWN_CHARACTERS] for one in corpus.utterances if one.speaker != one.name})
    if speakers:
        corpus.note += f"\nspeakers: {listing(speakers)}"
    return corpus
