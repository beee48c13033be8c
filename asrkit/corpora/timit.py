"""TIMIT in the layout of the LDC's disc, in either letter case, under the standard protocol (Lee and Hon, 1989)."""

import re
from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.corpora.files import recordings, users_files
from asrkit.corpora.naming import bare_stem
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.kaldi.tables import format_table, read_table
from asrkit.io.labels.intervals import Interval, format_ctm
from asrkit.io.text import read_lines
from asrkit.io.yaml import read_yaml
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.errors import InputError
from asrkit.runtime.resources import resource

_RATE = 16000
_LABEL = re.compile(r"([0-9]{1,12})\s+([0-9]{1,12})\s+(\S+)")
_DICTIONARY_ENTRY = re.compile(r"([^\s~;]+)(?:~\S*)?\s+/(.+)/")
_CLOSURES = dict.fromkeys(("p", "t", "k", "ch"), "cl") | dict.fromkeys(("b", "d", "g", "jh"), "vcl")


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
    core = [utterance for utterance in unseen if utterance.speaker in lists["core"].split()]
    dev = [utterance for utterance in unseen if utterance.speaker in lists["dev"].split()]
    if core:
        return Corpus("timit", train, core, dev or None)
    note = "no core test speaker is here, so everything under TEST is the test set."
    return Corpus("timit", train, unseen, note=f"{note} The results cannot be compared with published ones.")


def _read_labels(path: Path) -> list[Interval]:
    intervals = []
    for number, line in read_lines(path):
        match = _LABEL.fullmatch(line)
        if not match:
            raise InputError(f"{path}:{number}: is not a first sample, a last sample and a label. Copy the file again.")
        first, last, label = match.groups()
        intervals.append(Interval(label.lower(), int(first) / _RATE, int(last) / _RATE))
    return intervals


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
