"""One test for each kind of table, lexicon and model that users bring."""

import gzip
import unicodedata

import numpy as np
import pytest
from praatio import textgrid

from asrkit.io.kaldi.datadir import read_data
from asrkit.io.kaldi.tables import read_transcripts
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import read_textgrid
from asrkit.io.text import legacy_encoding
from asrkit.lm.arpa import read_arpa
from asrkit.lm.grammar import from_arpa
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

TABLE = "13 café au lait\n1 thé\n2\n"


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")),
        ("\ufeff" + TABLE).encode("utf-16-be"),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(" ", "\t"),
        TABLE.replace("\n", " \n\n"),
        TABLE.rstrip(),
        unicodedata.normalize("NFD", TABLE),
        gzip.compress(TABLE.encode(), mtime=0),
    ],
    ids=range(11),
)
def test_ordinary_forms_of_a_table_read_alike(saved, content):
    assert read_transcripts(saved(content)) == {"13": ["café", "au", "lait"], "1": ["thé"], "2": []}


def test_a_legacy_encoding_must_be_named_and_cannot_garble_unicode(saved):
    with pytest.raises(InputError, match=r"file:1: .*--encoding"):
        read_transcripts(saved(TABLE.encode("latin-1")))
    legacy_encoding.set("latin-1")
    assert read_transcripts(saved(TABLE.encode("latin-1"))) == read_transcripts(saved(TABLE))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_rare_forms_of_unicode_are_refused_by_name(saved, encoding):
    with pytest.raises(InputError, match="UTF-32, or UTF-16 with no byte-order mark"):
        read_transcripts(saved("u1 tea".encode(encoding)))


def test_a_duplicate_key_gives_both_lines(saved):
    with pytest.raises(InputError, match=r'file:4: "1" is already on line 2'):
        read_transcripts(saved(TABLE + "1 again"))


def test_limits_on_lines_and_decompressed_size(saved, monkeypatch):
    with pytest.raises(InputError, match="longer than"):
        read_transcripts(saved("a" * (limits.LINE_CHARACTERS + 1)))
    monkeypatch.setattr(limits, "TEXT_BYTES", 1 << 20)
    with pytest.raises(InputError, match="more than 1 MB"):
        read_transcripts(saved(gzip.compress(b"a b\n" * 500_000)))


def test_tables_are_joined_by_key_and_paths_are_found(saved, tmp_path, monkeypatch):
    places = [saved(b"", name) for name in ("cwd/with space.wav", "corpus/data/in.wav", "corpus/up/beside.wav")]
    saved("2 up\\beside.wav\n13 in.wav\n1 with space.wav\n", "corpus/data/wav.scp")
    saved(TABLE, "corpus/data/text")
    monkeypatch.chdir(tmp_path / "cwd")
    found = [(u.name, u.source, u.speaker, u.words) for u in read_data(tmp_path / "corpus/data")]
    assert found == [
        ("1", str(places[0]), "1", ("thé",)),
        ("13", str(places[1]), "13", ("café", "au", "lait")),
        ("2", str(places[2]), "2", ()),
    ]


def sentences(grammar, longest):
    found, frontier = set(), {(grammar.start, ())}
    for _ in range(longest + 1):
        found |= {" ".join(words) for state, words in frontier if grammar.final_weights[state] > -1e9}
        arcs = list(zip(grammar.sources, grammar.words, grammar.targets))
        frontier = {
            (to, (*words, grammar.vocabulary[w])) for state, words in frontier for at, w, to in arcs if at == state
        }
    return found


def test_real_arpa_and_textgrid_files(corpora):
    for path in [*(corpora / "formats").glob("*.arpa"), corpora / "an4/etc/an4.lm"]:
        assert np.isfinite(from_arpa(read_arpa(path)).weights).all()

    for path in (corpora / "formats").glob("*.TextGrid"):
        theirs = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
        expected = {
            t.name: [Interval(unicodedata.normalize("NFC", e.label), e.start, e.end) for e in t.entries]
            for t in theirs.tiers
        }
        assert read_textgrid(path) == expected
