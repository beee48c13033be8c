"""Users' own corpora: manifests, data directories, audio with transcripts, or a folder for each word or phrase."""

import json
import re
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from os.path import normpath, realpath, relpath
from pathlib import Path

from asrkit.corpora.corpus import WORD_FOLDERS, Corpus, Sets, ids_of, with_distinct_ids
from asrkit.corpora.files import duration, is_audio, recordings, users_files
from asrkit.corpora.folders import choose_transcript, find_transcripts, read_transcribed, report_unused
from asrkit.corpora.manifests import MANIFEST_SUFFIXES, is_manifest, read_manifest
from asrkit.corpora.naming import bare_stem, is_kind, places, recording_names, set_named, speaker_of
from asrkit.corpora.tiers import comparable
from asrkit.corpora.transcripts import KINDS, TIMED_SUFFIXES, is_transcript
from asrkit.io.kaldi.datadir import Utterance, key, read_data
from asrkit.io.text import read_bytes, read_lines
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.text.orthography import rules_file

_UNCHECKED = ("invalidated.tsv", "other.tsv")  # Common Voice's clips that listeners refused, or have not heard
_PRECEDENCE = ("test", "dev", "train", None)
_SHOWN_CHARACTERS = 24  # Common Voice's speakers have 128.
_SET_LISTS = {"validation_list.txt": "dev", "testing_list.txt": "test"}
_PERSON = re.compile(r"(s|p|spkr?|speaker|subject|participant|talker|voice|user|reader)[\W_]?[0-9]+", re.I)
_JSGF_SIGN = r"""[;=|*+<>()\[\]{}/"\\#]"""
_LONGEST_SECONDS = 5.0
_SAMPLED = 50


def read_own(source: Path, tier: str | None, strict: bool) -> Corpus:
    if source.is_file():
        if is_audio(source) or source.suffix.lower() in TIMED_SUFFIXES:
            raise InputError(f"{source}: is not a manifest. Give the folder of the recordings and their transcripts.")
        return _corpus(source, read_manifest(source, strict), "a manifest")
    if (source / "wav.scp").is_file():
        corpus = Corpus("custom", read_data(source), note="a data directory")
    else:
        corpus = _read_tree(source.absolute(), tier, strict)
    if (source / "lexicon.txt").is_file():
        corpus.lexicon = read_lexicon(source / "lexicon.txt")
    return corpus


def _read_tree(root: Path, tier: str | None, strict: bool) -> Corpus:
    """Manifests and data directories speak for the audio that they list, and transcripts for the rest."""
    lexicon = (root / "lexicon.txt", rules_file(root / "lexicon.txt"))
    files = [path for path in users_files(root) if path not in lexicon]
    audio = recordings(files)
    listings = _find_listings(files, audio)
    transcripts = find_transcripts(root, audio, [path for path in files if path not in listings], tier)
    if not listings and not transcripts:
        return _read_word_folders(root, audio, files)
    # A table that is not named after a set may hold anything about the recordings, as moods.csv would.
    is_doubtful = not any(part or path.name == "wav.scp" for path, part in listings.items())
    typed = {realpath(one.audio): one for own in transcripts.values() for one in own if is_doubtful and one.is_typed}
    if 2 * len(typed) > len(audio):
        listings = {}
    sets = _read_listings(root, listings, strict)
    rows = [row for utterances in sets.values() for row in utterances]
    for row in rows:
        own = typed.get(realpath(row.source))
        if own and not row.recording and own.words not in (None, comparable(row.words or ())):
            raise InputError(f"{own.path}: has other words than {row.text_source} gives it. Move the wrong one away.")

    listed = {realpath(row.source) for row in rows}
    unlisted = [rivals for path, rivals in transcripts.items() if realpath(path) not in listed]
    chosen = [choose_transcript(rivals, for_training=True) for rivals in unlisted]
    if chosen:
        place_of = places(root, [path for path in audio if path in transcripts or realpath(path) in listed])
        for one in with_distinct_ids(read_transcribed(root, chosen, strict), ids_of(rows), key(root.name)):
            sets[place_of[Path(one.source)].part].append(one)

    data_directories = {path.parent for path in listings if path.name == "wav.scp"}
    used = {*listings, *(one.path for one in chosen), *(one.audio for one in chosen)}
    unused = [path for path in files if path not in used and realpath(path) not in listed]
    report_unused(root, [path for path in unused if path.parent not in data_directories or is_audio(path)], audio)
    found = [relpath(path, root) for path in listings]
    return _corpus(root, sets, listing([*found, f"{len(chosen)} recordings with transcripts"] if chosen else found))


def _find_listings(files: Sequence[Path], audio: Sequence[Path]) -> dict[Path, str | None]:
    """Each manifest and wav.scp, with the set that its name or its folder gives it."""
    stems = {bare_stem(path) for path in audio}
    found = [path for path in files if path.name == "wav.scp"]
    data_directories = {path.parent for path in found}
    for path in files:
        is_transcript = path.suffix.lower() == ".txt" and bare_stem(path) in stems
        is_unchecked = path.name in _UNCHECKED and (path.parent / "clips").is_dir()
        if not (is_transcript or is_unchecked or path.parent in data_directories) and is_manifest(path):
            found.append(path)
    place_of = places(Path(found[0].anchor), [*found, *audio]) if found else {}
    return {path: set_named(path.stem) or place_of[path].part for path in found}


def _read_listings(root: Path, listings: dict[Path, str | None], strict: bool) -> Sets:
    """A stretch of audio that several files list counts once: in test, dev or train, in that order."""
    groups = []
    for path, part in listings.items():
        sets = {part: read_data(path.parent)} if path.name == "wav.scp" else read_manifest(path, strict, part)
        groups += [(own_part, path, utterances) for own_part, utterances in sets.items()]

    first: dict[object, tuple[Path, Utterance]] = {}
    merged: Sets = defaultdict(list)
    taken: set[str] = set()
    for part, path, utterances in sorted(groups, key=lambda group: _PRECEDENCE.index(group[0])):
        fresh = []
        for one in utterances:
            stretch = (normpath(one.source), one.start, one.end, one.channel)
            other_path, other = first.setdefault(stretch, (path, one))
            if other_path == path:
                fresh.append(one)
            elif other.words != one.words:
                raise InputError(f"{path}: gives {one.source} other words than {other_path}. Move one of them away.")
        label = key("-".join(path.relative_to(root).parts[:-1]) or path.stem)
        merged[part] += with_distinct_ids(fresh, taken, label)
    return merged


def _corpus(source: Path, found: Sets, note: str) -> Corpus:
    """Utterances of no set are trained on, unless the corpus says both what to train on and what to test on."""
    sets = {part: utterances for part, utterances in found.items() if part and utterances}
    unplaced = found[None]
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
        corpus.note += f"\nsets given: train, {listing(sorted(sets))}"
    if speakers := sorted({one.speaker[:_SHOWN_CHARACTERS] for one in corpus.utterances if one.speaker != one.name}):
        corpus.note += f"\nspeakers: {listing(speakers)}"
    return corpus


def _read_word_folders(root: Path, audio: Sequence[Path], files: Sequence[Path]) -> Corpus:
    """A folder such as _background_noise_ is not a word's. Speech Commands' lists name the sets."""
    spoken = [path for path in audio if path.parent != root and not re.match(r"_|\s*$", path.parent.name)]
    lists = [path for path in files if path.name in _SET_LISTS]
    if reason := _objection(spoken, audio, [path for path in files if path not in lists]):
        raise InputError(
            f"{root}: is not a corpus that asrkit knows. It has no manifest, no audio with a transcript of the same "
            f"name ({KINDS}), and {reason}. Check the path, or add the transcripts."
        )
    report_unused(root, set(files) - {*lists, *spoken}, audio)
    listed = {path.parent / line: _SET_LISTS[path.name] for path in lists for _, line in read_lines(path)}
    place_of = places(root, {path.parent for path in spoken})
    sets: Sets = defaultdict(list)
    for path, name in recording_names(root, spoken).items():
        words = tuple(unicodedata.normalize("NFC", path.parent.name).split())
        part, folders = place_of[path.parent]
        sets[listed.get(path, part)].append(Utterance(name, str(path), speaker_of(path, folders, words) or name, words))
    phrases = sorted({" ".join(one.words or ()) for utterances in sets.values() for one in utterances})
    note = f"with no transcripts, each recording says the name of its folder: {listing(phrases)}"
    rule = " | ".join(json.dumps(one, ensure_ascii=False) if re.search(_JSGF_SIGN, one) else one for one in phrases)
    grammar = f"#JSGF V1.0;\ngrammar words;\npublic <word> = {rule};\n"
    return replace(_corpus(root, sets, note), name=WORD_FOLDERS, files={"lm.jsgf": grammar.encode()})


def _objection(spoken: Sequence[Path], audio: Sequence[Path], files: Sequence[Path]) -> str | None:
    """Why the names of the folders of `spoken` should not be taken for what is said, if there is a reason."""
    folders = {path.parent for path in spoken}
    names = {folder.name for folder in folders}
    if len(names) < 2 or 2 * len(spoken) < len(audio):
        return "it has no folder for each word"
    if 2 * sum(bool(set_named(name) or is_kind(name) or _PERSON.fullmatch(name)) for name in names) > len(names):
        return f"its folders ({listing(sorted(names))}) are not named after words"
    texts = [path for path in files if is_transcript(path) or path.suffix.lower() in MANIFEST_SUFFIXES]
    if 2 * len(texts) > len(spoken) or 2 * len(folders & {path.parent for path in texts}) > len(folders):
        return f"files such as {texts[0].name} are not named after any recording"
    stems = {bare_stem(path) for path in spoken}
    for path in texts:
        lines = read_bytes(path).replace(b"\0", b"").decode(errors="replace").split("\n", _SAMPLED)[:_SAMPLED]
        naming = [not stems.isdisjoint(re.findall(r"[\w-]+", line)) for line in lines if line.strip()]
        if 2 * sum(naming) > len(naming):
            return f'{path.name} has no header such as "audio,text,speaker"'
    if statistics.median(duration(path) or 0.0 for path in spoken[:: 1 + len(spoken) // _SAMPLED]) > _LONGEST_SECONDS:
        return "its recordings are too long to hold only the name of their folder"
    return None
