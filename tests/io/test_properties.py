"""For every parser: a round trip holds, and damaged input gives our own error or a result, never a crash."""

import contextlib
import io
import string

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from asrkit.audio import read_audio
from asrkit.corpora.manifests import read_manifest
from asrkit.io.htk import features as htk
from asrkit.io.htk.mlf import format_mlf, read_mlf
from asrkit.io.kaldi import archives as kaldi
from asrkit.io.kaldi.archives import read_phone_alignments
from asrkit.io.kaldi.datadir import Utterance, format_data, read_data
from asrkit.io.kaldi.tables import format_table, read_transcripts
from asrkit.io.labels.intervals import Interval, format_ctm, read_ctm
from asrkit.io.labels.textgrid import format_textgrid, read_textgrid
from asrkit.io.labels.trn import format_trn, read_trn
from asrkit.io.options import AudioOptions
from asrkit.io.yaml import read_yaml
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lm.arpa import read_arpa
from asrkit.lm.grammar import read_grammar
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.runtime.errors import InputError

names = st.text(string.ascii_letters + string.digits + "-_é", min_size=1, max_size=8)
words = st.text(string.ascii_letters + string.digits + "'\"\\.,!=[]é\u0283語", min_size=1, max_size=8)
transcripts = st.dictionaries(names, st.lists(words, max_size=4), min_size=1, max_size=4)
matrices = arrays(np.float32, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e6, 1e6, width=32))


@st.composite
def timed(draw):
    labels = draw(st.lists(words, min_size=1, max_size=5))
    times = sorted(draw(st.sets(st.integers(0, 400_000), min_size=2 * len(labels), max_size=2 * len(labels))))
    return [Interval(label, times[2 * k] / 100, times[2 * k + 1] / 100) for k, label in enumerate(labels)]


def saved(folder, content, name="file"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def ark(items, text=False):
    stream = io.BytesIO()
    kaldi.write_matrices(iter(items.items()), stream, text)
    return stream.getvalue()


@given(transcripts)
def test_transcripts_round_trip(tmp_path, table):
    assert read_transcripts(saved(tmp_path, format_table(table))) == table
    assert read_trn(saved(tmp_path, format_trn(table))) == table


@given(st.dictionaries(names, timed(), min_size=1, max_size=3))
def test_timed_labels_round_trip(tmp_path, labels):
    assert read_ctm(saved(tmp_path, format_ctm(labels))) == labels
    assert read_mlf(saved(tmp_path, format_mlf(labels))) == labels
    assert read_textgrid(saved(tmp_path, format_textgrid(labels, 0))) == labels


@given(st.lists(st.tuples(words, st.lists(st.text("ABab\u0283@:", min_size=1, max_size=2), min_size=1)), min_size=1))
def test_lexicon_round_trips(tmp_path, pairs):
    assert read_lexicon(saved(tmp_path, Lexicon.of(pairs).format())).entries == Lexicon.of(pairs).entries


@given(st.lists(st.lists(words, min_size=1), min_size=1), st.integers(1, 4))
def test_arpa_round_trips(tmp_path, sentences, order):
    model = estimate(sentences, [], LmOptions(order=order))
    read = read_arpa(saved(tmp_path, "".join(model.lines())))
    assert read.vocabulary == model.vocabulary
    for ours, theirs in zip(model.orders, read.orders, strict=True):
        for column, same in zip(ours, theirs):
            np.testing.assert_allclose(column, same, atol=1e-5)


@given(st.dictionaries(names, matrices, min_size=1, max_size=3), st.booleans())
def test_features_round_trip(tmp_path, items, text):
    read = dict(kaldi.read_matrices(saved(tmp_path, ark(items, text))))
    for name, values in items.items():
        assert np.array_equal(read[name], values)
        assert np.array_equal(htk.read_htk(saved(tmp_path, htk.format_htk(values))), values)


@given(transcripts)
def test_data_directory_round_trips(tmp_path, table):
    utterances = [
        Utterance(name, "/no such/a.wav", "s", tuple(own), "r", k / 4, None)
        for k, (name, own) in enumerate(sorted(table.items()))
    ]
    for name, content in format_data(utterances).items():
        saved(tmp_path, content, name)
    assert read_data(tmp_path) == utterances


def sound(form):
    content = io.BytesIO()
    soundfile.write(content, np.sin(np.arange(300) / 5) / 2, 8000, format=form)
    return content.getvalue()


def data_directory(path):
    saved(path.parent, "r x.wav\n", "wav.scp")
    return read_data(path.replace(path.with_name("segments")).parent)


LABELS = {"u1": [Interval("'a", 0, 0.5), Interval('b"', 0.5, 1.25)]}
FRAMES = np.arange(6, dtype=np.float32).reshape(3, 2)
LEXICON = Lexicon.of([("a", "A"), ("b", "B")])
PARSERS = {
    "table": (read_transcripts, "u1 a b\nu2 c\n"),
    "segments": (data_directory, "u1 r 0.5 1.5\nu2 r 1.5 -1\n"),
    "trn": (read_trn, "a b (u1)\nc (u2)\n"),
    "ctm": (read_ctm, format_ctm(LABELS)),
    "mlf": (read_mlf, format_mlf(LABELS) + '"x.lab"\n\\303\\251\n.\n'),
    "textgrid": (read_textgrid, format_textgrid(LABELS, 2)),
    "lexicon": (read_lexicon, ";;; c\nA 0.5 AH0\nB(2) 1.0 B IY1 # c\n"),
    "arpa": (lambda path: read_grammar(path, LEXICON), "".join(estimate([["a", "b"]], [], LmOptions()).lines())),
    "jsgf": (
        lambda path: read_grammar(path, LEXICON),
        '#JSGF V1.0;\ngrammar g;\npublic <s> = /2/ a+ [<t>] | /1/ (b "c d")*;\n<t> = b <t> | a;',
    ),
    "yaml": (read_yaml, "decode: &a\n  beam: 1e-5\n  x: [1, 2]\ntune:\n  <<: *a\n"),
    "manifest": (read_manifest, 'id,audio,text,start,end\nu1,a.wav,"a, b",0,1.5\nu2,b.wav,c,,\n'),
    "htk": (htk.read_htk, htk.format_htk(FRAMES)),
    "ark": (lambda path: list(kaldi.read_matrices(path)), ark({"u1": FRAMES}) + ark({"u2": FRAMES}, text=True)),
    "compressed-ark": (
        lambda path: list(kaldi.read_matrices(path)),
        b"u \0BCM " + bytes(8) + b"\2\0\0\0\1\0\0\0" + bytes(10),
    ),
    "ali": (
        lambda path: read_phone_alignments(path, saved(path.parent, "a 1\nb 2\n", "phones"), 100),
        b"u 1 1 2\nv 1 2\nw \0B\4\1\0\0\0\4\2\0\0\0",
    ),
    **{form: (lambda path: read_audio(path, 8000, AudioOptions()), sound(form)) for form in ("WAV", "NIST", "FLAC")},
}
edits = st.tuples(
    st.floats(0, 1),
    st.integers(0, 6) | st.just(10**6),
    st.binary(max_size=3) | st.text("\n \t\"'\\-.09;<[", max_size=3).map(str.encode),
)


@pytest.mark.parametrize("name", PARSERS)
@given(st.lists(edits, min_size=1, max_size=3))
def test_damaged_input_never_crashes(tmp_path, name, changes):
    parse, content = PARSERS[name]
    content = content.encode() if isinstance(content, str) else content
    assert parse(saved(tmp_path, content)) is not None
    for place, removed, added in changes:
        at = int(place * len(content))
        content = content[:at] + added + content[at + removed :]
    with contextlib.suppress(InputError):
        parse(saved(tmp_path, content))
