"""A folder for each word or phrase, named after it, with no transcripts. Speech Commands is such a corpus."""

import re
import statistics
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from asrkit.corpora.corpus import Corpus, Sets
from asrkit.corpora.files import bare_stem, duration, warn_left_out
from asrkit.corpora.naming import is_kind, key, places, recording_names, set_named, speaker_of
from asrkit.corpora.rows import MANIFEST_SUFFIXES
from asrkit.corpora.transcripts import is_transcript
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError, listing

_SET_LISTS = {"validation_list.txt": "dev", "testing_list.txt": "test"}
_PERSON = re.compile(r"(s|p|spkr?|speaker|subject|participant|talker|voice|user|reader)[\W_]?[0-9]+", re.I)
_LONGEST_SECONDS = 5.0
_SAMPLED = 50


def objection(root: Path, audio: Sequence[Path], files: Sequence[Path]) -> str | None:
    """Why the folders' names should not be taken for what their recordings say, if there is a reason."""
    spoken = _in_word_folders(root, audio)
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
        if path.name not in _SET_LISTS and _lists(path, stems):
            return f'{path.name} has no header such as "audio,text,speaker"'
    lengths = [duration(path) or 0.0 for path in spoken[:: 1 + len(spoken) // _SAMPLED]]
    if statistics.median(lengths) > _LONGEST_SECONDS:
        return "its recordings are too long to hold only the name of their folder"
    return None


def _in_word_folders(root: Path, audio: Sequence[Path]) -> list[Path]:
    """A folder such as _background_noise_ is not a word's."""
    return [path for path in audio if path.parent != root and _words(path) and not path.parent.name.startswith("_")]


def _words(audio: Path) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFC", audio.parent.name).split())


def _lists(path: Path, stems: set[str]) -> bool:
    """Whether most lines of a file name a recording."""
    with suppress(InputError):
        lines = [line for _, line in islice(read_lines(path), _SAMPLED)]
        naming = sum(not stems.isdisjoint(re.findall(r"[\w-]+", line)) for line in lines)
        return 2 * naming > len(lines)
    return False


def read(root: Path, audio: Sequence[Path], files: Sequence[Path]) -> tuple[Sets, set[Path]]:
    """The utterances of each set, and the lists that named the sets."""
    spoken = _in_word_folders(root, audio)
    warn_left_out(root, set(audio) - set(spoken), "recording(s) outside the words' folders")
    lists = {path for path in files if path.name in _SET_LISTS}
    listed = {path.parent / line: _SET_LISTS[path.name] for path in sorted(lists) for _, line in read_lines(path)}
    place_of = places(root, {path.parent for path in spoken})
    sets: Sets = {}
    for path, name in recording_names(root, spoken).items():
        words = _words(path)
        part, folders = place_of[path.parent]
        speaker = speaker_of(path, folders, key(" ".join(words)))
        utterance = Utterance(name, str(path), speaker or name, words)
        sets.setdefault(listed.get(path, part), []).append(utterance)
    return sets, lists


def grammar(corpus: Corpus) -> str:
    """A JSGF grammar that allows one of the words."""
    phrases = sorted({utterance.words or () for utterance in corpus.utterances})
    choices = [" ".join(map(_token, words)) for words in phrases]
    return f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(choices)};\n"


def _token(word: str) -> str:
    if re.search(r"""[;=|*+<>()\[\]{}/"\\#]""", word):
        return '"' + re.sub(r'["\\]', r"\\\g<0>", word) + '"'
    return word
