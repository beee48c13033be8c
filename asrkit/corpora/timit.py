"""TIMIT in the layout of the LDC's disc, under the standard protocol (Lee and Hon, 1989)."""

import re
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.corpus import Corpus, audio_files, child
from asrkit.formats.datadir import Utterance
from asrkit.formats.intervals import Interval, format_ctm
from asrkit.formats.lexicon import Lexicon
from asrkit.formats.tables import format_table, read_table
from asrkit.formats.text import read_lines
from asrkit.formats.yaml import read_yaml
from asrkit.runtime.errors import InputError
from asrkit.runtime.resources import resource

_RATE = 16000


def matches(root: Path) -> bool:
    train = child(root, "train")
    return bool(train and child(root, "test") and any(train.glob("[Dd][Rr]?/*/*.[Pp][Hh][Nn]")))


def read(root: Path) -> Corpus:
    """Transcripts are the 48 training phones. The file `map` folds them to the 39 that are scored."""
    to_48, to_39 = (read_table(resource(f"conf/timit/{name}.map")) for name in ("61-48", "48-39"))
    phones: dict[str, list[Interval]] = {}
    words: dict[str, list[Interval]] = {}

    def utterances(split: str) -> list[Utterance]:
        found = []
        for stem, audio in audio_files(child(root, split) or root).items():
            speaker, sentence = stem.parent.name.lower(), stem.name.lower()
            if not sentence.startswith("sa"):  # Everyone reads the same two SA sentences.
                name, labels = f"{speaker}_{sentence}", child(stem.parent, f"{sentence}.phn")
                if not labels:
                    raise InputError(f"{audio}: has no .PHN file beside it. Copy the corpus again.")
                phones[name] = _mapped(_read_labels(labels), to_48)
                if spoken := child(stem.parent, f"{sentence}.wrd"):
                    words[name] = _read_labels(spoken)
                found.append(Utterance(name, str(audio), speaker, tuple(phone.label for phone in phones[name])))
        return found

    train, others = utterances("train"), utterances("test")
    others = [replace(u, words=tuple(to_39.get(phone, phone) for phone in u.words or ())) for u in others]
    lists = {name: set(speakers.split()) for name, speakers in read_yaml(resource("conf/timit/speakers.yaml")).items()}
    core, dev = ([u for u in others if u.speaker in lists[name]] for name in ("core", "dev"))
    corpus = Corpus("timit", train, core or others, dev if core and dev else None)
    if not core:
        corpus.note = "no core test speaker is here, so everything under TEST is the test set. "
        corpus.note += "The results cannot be compared with published ones."
    corpus.lexicon = Lexicon.of(
        (phone, [phone]) for phone in {item.label for items in phones.values() for item in items}
    )
    for name, timed in (("phones", phones), ("words", words)):
        corpus.retellings[name] = {key: tuple(item.label for item in items) for key, items in timed.items()}
    corpus.files = {"phones.ctm": format_ctm(phones), "words.ctm": format_ctm(words), "map": format_table(to_39)}
    if dictionary := child(root, "doc", "timitdic.txt"):
        entries = (re.fullmatch(r"([^\s~;]+)(?:~\S*)?\s+/(.+)/", line) for _, line in read_lines(dictionary))
        corpus.files["words.dict"] = Lexicon.of((m[1], _spoken(m[2], to_48)) for m in entries if m).format()
    return corpus


def _read_labels(path: Path) -> list[Interval]:
    items = []
    for number, line in read_lines(path):
        if not (match := re.fullmatch(r"([0-9]{1,12})\s+([0-9]{1,12})\s+(\S+)", line)):
            raise InputError(f"{path}:{number}: is not a first sample, a last sample and a label. Copy the file again.")
        items.append(Interval(match[3].lower(), int(match[1]) / _RATE, int(match[2]) / _RATE))
    return items


def _mapped(items: list[Interval], mapping: dict[str, str]) -> list[Interval]:
    """A phone that maps to nothing, the glottal stop, gives its time to the next."""
    kept: list[Interval] = []
    for item in items:
        if label := mapping.get(item.label, item.label):
            kept.append(Interval(label, kept[-1].end if kept else items[0].start, item.end))
    return kept


def _spoken(dictionary_form: str, mapping: dict[str, str]) -> list[str]:
    """The dictionary leaves out the closures of stops, which the transcriptions have."""
    phones = []
    for phone in re.sub("[0-9]", "", dictionary_form).split():
        phones += ["cl"] * (phone in ("p", "t", "k", "ch")) + ["vcl"] * (phone in ("b", "d", "g", "jh"))
        phones.append(mapping.get(phone, phone))
    return phones
