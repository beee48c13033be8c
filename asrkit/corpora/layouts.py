"""Published corpora, told apart by their layout. A new one is a reader, and its line in LAYOUTS.

TIMIT is read as on the LDC's disc, in either letter case, under the standard protocol (Lee and Hon, 1989).
"""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.corpora.files import recordings, users_files
from asrkit.corpora.naming import bare_stem
from asrkit.corpora.own import read_own
from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.io.kaldi.tables import format_table, read_rows, read_table
from asrkit.io.labels.intervals import Interval, format_ctm
from asrkit.io.labels.trn import read_trn
from asrkit.io.text import number, read_bytes, read_lines, read_text
from asrkit.io.yaml import read_yaml
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.runtime.errors import InputError
from asrkit.runtime.resources import resource

_RATE = 16000
_DICTIONARY_ENTRY = re.compile(r"([^\s~;]+)(?:~\S*)?\s+/(.+)/")
_CLOSURES = dict.fromkeys(("p", "t", "k", "ch"), "cl") | dict.fromkeys(("b", "d", "g", "jh"), "vcl")

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_FSDD_NAME = re.compile(r"([0-9])_([^_]+)_[0-9]+")
_FSDD_TEST_SPEAKERS = ("george", "theo")
_OLDEST_CHILD = 15
_GRADES = ("accuracy", "fluency", "completeness", "total")


def read_timit(root: Path) -> Corpus | None:
    """Transcripts are the 48 training phones, and those of TEST the 39 that are scored. The file `map` folds them."""
    top = {path.name.lower(): path for path in root.iterdir()}
    if not {"train", "test"} <= top.keys() or not any(top["train"].glob("[Dd][Rr]?/*/*.[Pp][Hh][Nn]")):
        return None
    to_48 = read_table(resource("conf/timit/61-48.map"))
    to_39 = read_table(resource("conf/timit/48-39.map"))
    timed: dict[str, dict[str, list[Interval]]] = {"phones": {}, "words": {}}

    def read_set(folder: Path, folding: dict[str, str]) -> list[Utterance]:
        files = {(path.parent, path.name.lower()): path for path in users_files(folder)}
        utterances = []
        for audio in recordings(files.values()):
            speaker = audio.parent.name.lower()
            prompt = bare_stem(audio).lower()
            if prompt.startswith("sa"):  # Everyone reads the same two SA sentences.
                continue
            if not (phone_file := files.get((audio.parent, f"{prompt}.phn"))):
                raise InputError(f"{audio}: has no .PHN file beside it. Copy the corpus again.")
            name = f"{speaker}_{prompt}"
            timed["phones"][name] = _map_phones(_read_labels(phone_file), to_48)
            if word_file := files.get((audio.parent, f"{prompt}.wrd")):
                timed["words"][name] = _read_labels(word_file)
            phones = tuple(folding.get(phone.label, phone.label) for phone in timed["phones"][name])
            utterances.append(Utterance(name, str(audio), speaker, phones))
        return utterances

    corpus = _standard_sets(read_set(top["train"], {}), read_set(top["test"], to_39))
    corpus.lexicon = Lexicon.of((phone.label, [phone.label]) for own in timed["phones"].values() for phone in own)
    for kind, alignments in timed.items():
        corpus.other_transcripts[kind] = {name: tuple(one.label for one in own) for name, own in alignments.items()}
        corpus.files[f"{kind}.ctm"] = format_ctm(alignments).encode()
    corpus.files["map"] = format_table(to_39).encode()
    for path in root.glob("[Dd][Oo][Cc]/*"):
        if path.name.lower() == "timitdic.txt":
            corpus.files["words.dict"] = _read_dictionary(path, to_48).format().encode()
    return corpus


def _standard_sets(train: list[Utterance], unseen: list[Utterance]) -> Corpus:
    """The 50 dev speakers and the 24 core test speakers both come from the disc's TEST folder."""
    lists = read_yaml(resource("conf/timit/speakers.yaml"))
    core, dev = ([one for one in unseen if one.speaker in lists[name].split()] for name in ("core", "dev"))
    if core:
        return Corpus("timit", train, core, dev or None)
    note = "no core test speaker is here, so everything under TEST is the test set."
    return Corpus("timit", train, unseen, note=f"{note} The results cannot be compared with published ones.")


def _read_labels(path: Path) -> list[Interval]:
    rows = [line.lower().split() for _, line in read_lines(path)]
    try:
        return [Interval(label, int(first) / _RATE, int(last) / _RATE) for first, last, label in rows]
    except (ValueError, OverflowError):
        raise InputError(f"{path}: has a line that is not two times and a label. Copy the file again.") from None


def _map_phones(phones: list[Interval], mapping: dict[str, str]) -> list[Interval]:
    """A phone that maps to nothing, the glottal stop, gives its time to the next."""
    kept: list[Interval] = []
    for phone in phones:
        if label := mapping.get(phone.label, phone.label):
            start = kept[-1].end if kept else phones[0].start
            kept.append(Interval(label, start, phone.end))
    return kept


def _read_dictionary(path: Path, to_48: dict[str, str]) -> Lexicon:
    """Without stress, and with the closures of stops, which only the transcriptions have."""
    entries = []
    for _, line in read_lines(path):
        if match := _DICTIONARY_ENTRY.fullmatch(line):
            listed = re.sub("[0-9]", "", match[2]).split()
            phones = [unit for phone in listed for unit in (_CLOSURES.get(phone), to_48.get(phone, phone)) if unit]
            entries.append((match[1], phones))
    return Lexicon.of(entries)


def read_an4(root: Path) -> Corpus | None:
    """CMU's AN4: spelled names, numbers and dates. Each recording is in the folder of its speaker."""
    if not (root / "etc/an4_train.transcription").is_file():
        return None
    audio = {bare_stem(path): path for path in recordings(users_files(root))}

    def read_set(path: Path) -> list[Utterance]:
        text = read_trn(path)
        if lost := [name for name in text if name not in audio]:
            raise InputError(f'{path}: {len(lost)} utterances, such as "{lost[0]}", have no audio. Fetch AN4 again.')
        return [Utterance(name, str(audio[name]), audio[name].parent.name, tuple(text[name])) for name in text]

    train = read_set(root / "etc/an4_train.transcription")
    test = read_set(root / "etc/an4_test.transcription")
    files = _language_model(root / "etc/an4.lm") or _language_model(root / "etc/an4.ug.lm")
    return Corpus("an4", train, test, lexicon=read_lexicon(root / "etc/an4.dic"), files=files)


def _language_model(path: Path) -> dict[str, bytes]:
    return {"lm.arpa": read_bytes(path)} if path.is_file() else {}


def read_fsdd(root: Path) -> Corpus | None:
    """The Free Spoken Digit Dataset: one digit a file, named DIGIT_SPEAKER_INDEX."""
    folder = root / "recordings" if (root / "recordings").is_dir() else root
    stems = [path.stem for path in folder.iterdir() if not path.name.startswith(".")]
    if not (len(set(stems)) == len(stems) > 0 and all(map(_FSDD_NAME.fullmatch, stems))):
        return None
    utterances = []
    for path in recordings(users_files(folder)):
        if match := _FSDD_NAME.fullmatch(path.stem):
            utterances.append(Utterance(path.stem, str(path), match[2], (DIGITS[int(match[1])],)))
    train = [one for one in utterances if one.speaker not in _FSDD_TEST_SPEAKERS]
    test = [one for one in utterances if one.speaker in _FSDD_TEST_SPEAKERS]
    lexicon = read_lexicon(resource("conf/digits.dict"))
    grammar = f"#JSGF V1.0;\ngrammar digit;\npublic <digit> = {' | '.join(DIGITS)};\n"
    return Corpus("fsdd", train, test or None, lexicon=lexicon, files={"lm.jsgf": grammar.encode()})


def read_speechocean(root: Path) -> Corpus | None:
    """speechocean762 (Zhang et al., 2021): English read by Mandarin speakers. Only children are tuned and tested on."""
    if not ((root / "resource/lexicon.txt").is_file() and (root / "train/spk2age").is_file()):
        return None
    ages = read_rows(root / "train/spk2age") | read_rows(root / "test/spk2age")
    children = {speaker for speaker, row in ages.items() if number(row.value, row.where, "the age") <= _OLDEST_CHILD}
    test = [utterance for utterance in read_data(root / "test") if utterance.speaker in children]
    files = _language_model(root / "lm/trigram.arpa.gz")
    if (root / "resource/scores.json").is_file():
        files |= _rating_tables(root / "resource/scores.json")
        files["readers"] = "".join(f"{speaker}\n" for speaker in sorted(children)).encode()
    lexicon = read_lexicon(root / "resource/lexicon.txt")
    return Corpus("speechocean762", read_data(root / "train"), test, None, children, lexicon, files)


def _rating_tables(path: Path) -> dict[str, bytes]:
    """The accuracy, from 0 to 10, that the corpus's experts gave each word, and their ratings of whole sentences."""
    try:
        scores = json.loads(read_text(path))
        words = {name: [str(word["accuracy"]) for word in score["words"]] for name, score in scores.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged, or lacks the words' accuracies. Fetch the corpus again.") from None
    graded = {name: score for name, score in scores.items() if score.keys() >= set(_GRADES)}
    sentences = {name: [str(score[grade]) for grade in _GRADES] for name, score in graded.items()}
    return {"ratings": format_table(words).encode(), "sentence-ratings": format_table(sentences).encode()}


# Each gives None unless the folder is the top of its corpus.
LAYOUTS: tuple[Callable[[Path], Corpus | None], ...] = (read_an4, read_speechocean, read_timit, read_fsdd)


def read_corpus(source: Path, tier: str | None = None, strict: bool = False) -> Corpus:
    if not source.exists():
        raise InputError(f"{source}: no such file or folder. Check the path.")
    published = (read(root) for root in _roots(source) for read in LAYOUTS)
    return next(filter(None, published), None) or read_own(source, tier, strict)


def _roots(source: Path) -> Iterator[Path]:
    """`source`, then the folders that an archive or a disc may have wrapped the corpus in."""
    if source.is_dir():
        yield source
        folders = [path for path in source.iterdir() if path.is_dir() and not path.name.startswith((".", "__"))]
        for folder in folders:
            if (len(folders) == 1 or folder.name.lower() in ("timit", "data")) and not folder.is_symlink():
                yield from _roots(folder)
