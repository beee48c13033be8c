"""One test for each kind of table, lexicon and model that users bring."""

import gzip
import unicodedata

import numpy as np
import pytest
from praatio import textgrid

from asrkit.formats.arpa import read_arpa
from asrkit.formats.datadir import read_data
from asrkit.formats.intervals import Interval, format_srt, subtitle_cues
from asrkit.formats.jsgf import read_jsgf
from asrkit.formats.lexicon import read_lexicon
from asrkit.formats.mlf import read_mlf
from asrkit.formats.tables import read_transcripts
from asrkit.formats.text import legacy_encoding
from asrkit.formats.textgrid import read_textgrid
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError
from asrkit.search.grammar import from_arpa, from_automaton

TABLE = "13 café au lait\n1 thé\n2\n"
ARPA = "\\data\\\nngram 1=3\nngram 2=1\n\n\\1-grams:\n-1\ta\t-0.5\n-2\t<unk>\n-1\t</s>\n\n"
ARPA += "\\2-grams:\n-0.1\ta a\n\n\\end\\\n"


@pytest.fixture
def saved(tmp_path):
    legacy_encoding.set(None)

    def save(content, name="file"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(" ", "\t"),
        TABLE.replace("\n", " \n\n"),
        TABLE.rstrip(),
        unicodedata.normalize("NFD", TABLE),
        gzip.compress(TABLE.encode(), mtime=0),
    ],
    ids=range(13),
)
def test_ordinary_forms_of_a_table_read_alike(saved, content):
    assert read_transcripts(saved(content)) == {"13": ["café", "au", "lait"], "1": ["thé"], "2": []}


def test_a_legacy_encoding_must_be_named_and_cannot_garble_unicode(saved):
    with pytest.raises(InputError, match=r"file:1: .*--encoding"):
        read_transcripts(saved(TABLE.encode("latin-1")))
    legacy_encoding.set("latin-1")
    assert read_transcripts(saved(TABLE.encode("latin-1"))) == read_transcripts(saved(TABLE))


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


@pytest.mark.parametrize(
    "content",
    [
        "READ R IY D\nREAD R EH D\nA AH\n",
        ";;; CMUdict\nREAD  R IY1 D\nREAD(2)  R EH1 D # past\n# a note\n#another note\nA  AH0\nA(2)  AH1\n",
        "READ 1.0 R IY D\nREAD 0.4 R EH D\nA 1 AH\n",
        "READ\t0.99\t0.1\t1.0\t1.2\tR IY D\nREAD\t0.5\t0.2\t1\t1\tR EH D\nA\tAH\n",
        "<s> [] sil\nREAD [READ] R IY D\nREAD [READ] R EH D\nA AH\n",
    ],
)
def test_lexicon_layouts_read_alike(saved, content):
    assert read_lexicon(saved(content)).entries == {"READ": [("R", "IY", "D"), ("R", "EH", "D")], "A": [("AH",)]}


def test_digits_that_are_tones_or_phones_stay(saved):
    assert read_lexicon(saved("ma m a1\nmA m a3\ndeux d 2\neux 2\n#x m a1\n")).entries == {
        "ma": [("m", "a1")],
        "mA": [("m", "a3")],
        "deux": [("d", "2")],
        "eux": [("2",)],
        "#x": [("m", "a1")],
    }


def test_transcripts_are_matched_to_the_lexicon_and_unknown_words_listed(saved, caplog):
    caplog.set_level("INFO", "asrkit")
    lexicon = read_lexicon(saved("DON'T D OW N T\n'EM AH M\nEM EH M\nWELL W EH L\nDONE D AH N\n"))
    spelled = lexicon.spell_all({"u": ["Don\u2019t,", "'em!", "-", "well-done", "ox", "yak", "yak.", "EM", "EM"]})
    assert spelled["u"] == ["DON'T", "'EM", "WELL", "DONE", "ox", "yak", "yak", "EM", "EM"]
    assert "punctuation of 5 words" in caplog.text
    assert "yak (2), ox (1)" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "Beginning of data mark: \\data\\\nngram 1=nr\n\n" + ARPA,
        gzip.compress(ARPA.encode(), mtime=0),
        ARPA.replace("ngram 1=", "ngram  1 =     ").replace("\t", "  "),
        ARPA.replace("<unk>", "<UNK>").replace("-1\t</s>", "-1\t</s>\t0.0"),
    ],
    ids=range(4),
)
def test_ordinary_forms_of_arpa_read_alike(saved, content):
    assert "".join(read_arpa(saved(content)).lines()) == "".join(read_arpa(saved(ARPA)).lines())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARPA.replace("1=3", "1=4"), "promises 4 1-grams and has 3"),
        (ARPA.replace("\\end\\", ""), "no .end. line"),
        (ARPA.replace("2=1", "2=99999999999"), "exceeds"),
        (ARPA.replace("-0.1", "-0,1"), "file:11: .*point for decimals"),
    ],
)
def test_broken_arpa_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_arpa(saved(content))


def test_short_textgrid_with_ipa_quotes_and_a_point_tier(saved):
    text = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0 2 <exists> 2\n"TextTier" "tones" 0 2 1 0.5 "H*"\n'
    text += '"IntervalTier"\n"words"\n0\n2\n2\n0\n1.5\n"\u0283 ""item [2]:"""\n1.5\n2\n""\n'
    assert read_textgrid(saved(text.encode("utf-16"))) == {"words": [Interval('\u0283 "item [2]:"', 0, 1.5)]}


def test_mlf_quotes_and_escapes(saved):
    text = '#!MLF!#\n"*/a b.lab"\n0 1000000 \'EM -3.5\n"two words"\n\\\'TIS\ncaf\\303\\251\n///\nother\n.\n'
    assert read_mlf(saved(text)) == {
        "a b": [Interval("'EM", 0, 0.1), Interval("two words", 0, 0), Interval("'TIS", 0, 0), Interval("café", 0, 0)]
    }


def test_subtitles_break_at_pauses_and_keep_markup_out():
    cues = subtitle_cues([Interval("a", 0, 1), Interval("<b>", 1, 2), Interval("c", 3661, 3661.5)])
    assert (
        format_srt(cues) == "1\n00:00:00,000 --> 00:00:02,000\na &lt;b&gt;\n\n2\n01:01:01,000 --> 01:01:01,500\nc\n\n"
    )


def sentences(grammar, longest):
    found, frontier = set(), {(grammar.start, ())}
    for _ in range(longest + 1):
        found |= {" ".join(words) for state, words in frontier if grammar.final_weights[state] > -1e9}
        arcs = list(zip(grammar.sources, grammar.words, grammar.targets))
        frontier = {
            (to, (*words, grammar.vocabulary[w])) for state, words in frontier for at, w, to in arcs if at == state
        }
    return found


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ('public <a> = go [far] (up | "a b") {tag}; // note', {"go up", "go far up", "go a b"}),
        ("public <a> = x* y; /* note */", {"y", "x y", "x x y"}),
        ("public <a> = x <g.b>; <b> = y <b> | <NULL>; public <c> = z <VOID> | w;", {"x", "x y", "x y y", "w"}),
    ],
)
def test_jsgf_accepts_the_right_sentences(saved, rules, expected):
    assert sentences(from_automaton(read_jsgf(saved(f"#JSGF V1.0;\ngrammar g;\n{rules}")), "g"), 3) == expected


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = <a> x | y;", "refers to itself"),
        ("public <a> = <b>;", "<b> is not defined"),
        ("<a> = x;", "no public"),
        ("\npublic <a> = (x;", "file:2"),
    ],
)
def test_broken_jsgf_is_refused(saved, rules, message):
    with pytest.raises(InputError, match=message):
        read_jsgf(saved(rules))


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
