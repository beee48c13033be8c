"""Users' own corpora: manifests, data directories, audio with transcripts, or a folder for each word."""

import os
from collections import Counter
from pathlib import Path

from asrkit.corpora import word_folders
from asrkit.corpora.corpus import WORD_FOLDERS, Corpus, Sets, ids_of, with_distinct_ids
from asrkit.corpora.files import is_audio, recordings, users_files
from asrkit.corpora.folders import KINDS, read_transcribed, report_unused
from asrkit.corpora.listings import find_listings, read_listings
from asrkit.corpora.manifests import read_manifest
from asrkit.corpora.naming import key, places
from asrkit.corpora.pairing import find_transcripts
from asrkit.corpora.precedence import choose_transcript
from asrkit.corpora.tiers import comparable
from asrkit.corpora.transcripts import TIMED_SUFFIXES, Transcript
from asrkit.io.kaldi.datadir import read_data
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
    transcripts = find_transcripts(root, audio, [path for path in files if path not in listings], tier)
    if not listings and not transcripts:
        return _read_word_folders(root, audio, files)
    typed = {os.path.realpath(one.audio): one for rivals in transcripts.values() for one in rivals if one.is_typed}
    # A table that is not named after a set may hold anything about the recordings, as moods.csv would.
    may_be_anything = not any(part or path.name == "wav.scp" for path, part in listings.items())
    if may_be_anything and len(typed) == len(audio) > 0:
        listings = {}
    sets = read_listings(root, listings, strict)
    if may_be_anything and _gives_way(sets, typed):
        listings, sets = {}, {}

    listed = {os.path.realpath(utterance.source) for utterances in sets.values() for utterance in utterances}
    unlisted = [rivals for path, rivals in transcripts.items() if os.path.realpath(path) not in listed]
    chosen = [choose_transcript(rivals, for_training=True) for rivals in unlisted]
    found = [listing([os.path.relpath(path, root) for path in listings])] if listings else []
    if chosen:
        _add_transcribed(sets, root, chosen, strict)
        found.append(_describe(chosen))

    data_directories = {path.parent for path in listings if path.name == "wav.scp"}
    used = {*listings, *(one.path for one in chosen), *(one.audio for one in chosen)}
    unused = [path for path in files if path not in used and os.path.realpath(path) not in listed]
    report_unused(root, [path for path in unused if path.parent not in data_directories or is_audio(path)], audio)
    return _corpus(root, sets, "; ".join(found))


def _gives_way(sets: Sets, typed: dict[str, Transcript]) -> bool:
    """Whether every row's recording has a typed transcript. If only some have, those must say what their rows say."""
    rows = [(row, typed.get(os.path.realpath(row.source))) for utterances in sets.values() for row in utterances]
    if rows and all(own for _, own in rows):
        return True
    for row, own in rows:
        if own and not row.recording and own.words not in (None, comparable(row.words or ())):
            raise InputError(f"{own.path}: has other words than {row.text_source} gives it. Move the wrong one away.")
    return False


def _describe(transcripts: list[Transcript]) -> str:
    kinds = Counter(path.suffix or path.name for path in {one.path for one in transcripts})
    counts = ", ".join(f"{count} {kind}" for kind, count in sorted(kinds.items()))
    return f"{len(transcripts)} recordings, with transcripts in {counts} file(s)"


def _add_transcribed(sets: Sets, root: Path, transcripts: list[Transcript], strict: bool) -> None:
    listed = [utterance for utterances in sets.values() for utterance in utterances]
    inside = [Path(utterance.source) for utterance in listed if Path(utterance.source).is_relative_to(root)]
    place_of = places(root, [*(one.audio for one in transcripts), *inside])
    for utterance in with_distinct_ids(read_transcribed(root, transcripts, strict), ids_of(listed), key(root.name)):
        sets.setdefault(place_of[Path(utterance.source)].part, []).append(utterance)


def _read_word_folders(root: Path, audio: list[Path], files: list[Path]) -> Corpus:
    if reason := word_folders.objection(root, audio, files):
        raise InputError(
            f"{root}: is not a corpus that asrkit knows. It has no manifest, no audio with a transcript of the same "
            f"name ({KINDS}), and {reason}. Check the path, or add the transcripts."
        )
    sets, lists = word_folders.read(root, audio, files)
    report_unused(root, set(files) - lists - set(audio), audio)
    words = sorted({" ".join(one.words or ()) for utterances in sets.values() for one in utterances})
    note = f"there are no transcripts, so each recording says the name of its folder: {listing(words)}"
    corpus = _corpus(root, sets, note)
    corpus.name = WORD_FOLDERS
    corpus.files["lm.jsgf"] = word_folders.grammar(corpus)
    return corpus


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
