"""TIMIT in the layout of the LDC's disc, under the standard protocol (Lee and Hon, 1989)."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from asrkit.corpora.corpus import Corpus
from asrkit.corpora.files import audio_files, child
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


class _Sentence(NamedTuple):
    utterance: Utterance
    phones: list[Interval]
    words: list[Interval] | None


def matches(root: Path) -> bool:
    train = child(root, "train")
    return bool(train and child(root, "test") and any(train.glob("[Dd][Rr]?/*/*.[Pp][Hh][Nn]")))


def read(root: Path) -> Corpus:
    """Transcripts are the 48 training phones. The file `map` folds them to the 39 that are scored."""
    to_48 = read_table(resource("conf/timit/61-48.map"))
    to_39 = read_table(resource("conf/timit/48-39.map"))
    training = _read_sentences(child(root, "train") or root, to_48)
    testing = _read_sentences(child(root, "test") or root, to_48)
    corpus = _standard_sets(training, testing, to_39)

    sentences = training + testing
    phones = {sentence.utterance.name: sentence.phones for sentence in sentences}
    words = {sentence.utterance.name: sentence.words for sentence in sentences if sentence.words is not None}
    trans_model = {phone.label for sentence in sentences for phone in sentence.phones}
    corpus.lexicon = Lexicon.of((phone, [phone]) for phone in trans_model)
    for kind, alignments in (("phones", phones), ("words", words)):
        corpus.other_transcripts[kind] = {name: _labels(intervals) for name, intervals in alignments.items()}
        corpus.files[f"{kind}.ctm"] = format_ctm(alignments)
    corpus.files["map"] = format_table(to_39)
    if dictionary := child(root, "doc", "timitdic.txt"):
        corpus.files["words.dict"] = _read_dictionary(dictionary, to_48).format()
    return corpus


def _standard_sets(training: list[_Sentence], testing: list[_Sentence], to_39: dict[str, str]) -> Corpus:
    """The 50 dev speakers and the 24 core test speakers both come from the disc's TEST folder."""
    train = [sentence.utterance for sentence in training]
    unseen = []
    for sentence in testing:
        scored_phones = tuple(to_39.get(phone.label, phone.label) for phone in sentence.phones)
        unseen.append(replace(sentence.utterance, words=scored_phones))
    lists = read_yaml(resource("conf/timit/speakers.yaml"))
    core = [utterance for utterance in unseen if utterance.speaker in lists["core"].split()]
    dev = [utterance for utterance in unseen if utterance.speaker in lists["dev"].split()]
    if core:
        return Corpus("timit", train, core, dev or None)
    note = (
        "no core test speaker is here, so everything under TEST is the test set. "
        "The results cannot be compared with published ones."
    )
    return Corpus("timit", train, unseen, note=note)


def _read_sentences(folder: Path, to_48: dict[str, str]) -> list[_Sentence]:
    sentences = []
    for stem, audio in audio_files(folder).items():
        speaker = stem.parent.name.lower()
        prompt = stem.name.lower()
        if prompt.startswith("sa"):  # Everyone reads the same two SA sentences.
            continue
        phone_file = child(stem.parent, f"{prompt}.phn")
        word_file = child(stem.parent, f"{prompt}.wrd")
        if not phone_file:
            raise InputError(f"{audio}: has no .PHN file beside it. Copy the corpus again.")
        phones = _map_phones(_read_labels(phone_file), to_48)
        words = _read_labels(word_file) if word_file else None
        utterance = Utterance(f"{speaker}_{prompt}", str(audio), speaker, _labels(phones))
        sentences.append(_Sentence(utterance, phones, words))
    return sentences


def _labels(intervals: list[Interval]) -> tuple[str, ...]:
    return tuple(interval.label for interval in intervals)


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
    entries = []
    for _, line in read_lines(path):
        if match := _DICTIONARY_ENTRY.fullmatch(line):
            word, pronunciation = match.groups()
            entries.append((word, _with_closures(pronunciation, to_48)))
    return Lexicon.of(entries)


def _with_closures(pronunciation: str, to_48: dict[str, str]) -> list[str]:
    """The dictionary leaves out the closures of stops, which the transcriptions have."""
    unstressed = re.sub("[0-9]", "", pronunciation)
    phones = []
    for phone in unstressed.split():
        if phone in _CLOSURES:
            phones.append(_CLOSURES[phone])
        phones.append(to_48.get(phone, phone))
    return phones
