"""A folder for each word or phrase, named after it, with no transcripts. Speech Commands is such a corpus."""

import json
import re
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from asrkit.corpora.corpus import Sets
from asrkit.corpora.files import duration
from asrkit.corpora.folders import report_unused
from asrkit.corpora.manifests import MANIFEST_SUFFIXES
from asrkit.corpora.naming import bare_stem, is_kind, places, recording_names, set_named, speaker_of
from asrkit.corpora.transcripts import KINDS, is_transcript
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.text import read_bytes, read_lines
from asrkit.runtime.errors import InputError, listing

_SET_LISTS = {"validation_list.txt": "dev", "testing_list.txt": "test"}
_PERSON = re.compile(r"(s|p|spkr?|speaker|subject|participant|talker|voice|user|reader)[\W_]?[0-9]+", re.I)
_LONGEST_SECONDS = 5.0
_SAMPLED = 50


def read_word_folders(root: Path, audio: Sequence[Path], files: Sequence[Path]) -> Sets:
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
    return sets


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


def grammar(phrases: Iterable[Sequence[str]]) -> str:
    """A JSGF grammar that allows one of the phrases."""
    choices = [" ".join(map(_token, words)) for words in phrases]
    return f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(choices)};\n"


def _token(word: str) -> str:
    return json.dumps(word, ensure_ascii=False) if re.search(r"""[;=|*+<>()\[\]{}/"\\#]""", word) else word
