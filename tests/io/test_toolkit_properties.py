"""Other toolkits' files, damaged or oversized, give a result or a refusal of one line, in bounded time and memory."""

import struct
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.io.htk import features as htk
from asrkit.io.htk.mlf import read_label_files, read_mlf
from asrkit.io.kaldi import archives as kaldi
from asrkit.io.kaldi.archives import read_phone_alignments
from asrkit.io.labels.intervals import Interval, read_ctm
from asrkit.io.labels.textgrid import format_textgrid, read_textgrid
from asrkit.runtime.errors import InputError

FRAMES = np.arange(6, dtype=np.float32).reshape(3, 2)
PLAIN = b"u \0BFM " + struct.pack("<bibi", 4, 3, 4, 2) + FRAMES.tobytes()
GRID_HEAD = b'"ooTextFile"\n"TextGrid"\n\n0\n2\n<exists>\n'
MLF_HEAD = b'#!MLF!#\n"*/u.rec"\n'
HUGE = 2**31 - 1


@pytest.fixture
def folder(tmp_path):
    """With the files that the parsed one refers to."""
    (tmp_path / "f.ark").write_bytes(PLAIN)
    (tmp_path / "f.htk").write_bytes(htk.format_htk(FRAMES))
    (tmp_path / "phones.txt").write_text("a 1\nb 2\n")
    return tmp_path


def grid(path):
    return [format_textgrid(read_textgrid(path), 0)]


def matrices(path):
    return list(kaldi.read_matrices(path))


def script(path):
    return list(htk.read_script(path))


def phones(path):
    return read_phone_alignments(path, path.with_name("phones.txt"), 100)


def compressed(kind, body):
    return b"u \0B" + kind + struct.pack("<ffii", -1, 2, 2, 1) + body


# Each file's name, its parser and a sound example
SAMPLES = {
    "a.ctm": (read_ctm, b"u A * * <ALT_BEGIN>\nu A 0 1 a 0.5\nu A * * <ALT>\nu A * * <ALT_END>\nu B 1 2 b NA\n"),
    "a.TextGrid": (grid, format_textgrid({"a - words": [Interval('"', 0, 1)], "b - words": []}, 2).encode()),
    "short.TextGrid": (
        grid,
        GRID_HEAD + b'2 "TextTier" "t" 0 2 1 1 "H" "IntervalTier" "w" 0 2 1 0 2 "a"'.replace(b" ", b"\n"),
    ),
    "states.mlf": (lambda path: read_mlf(path, "words"), MLF_HEAD + b"0 1 s2 -1 g -2 GO\n1 2 s3\n2 2 sp\n.\n"),
    "named.mlf": (lambda path: read_mlf(path, "phones"), MLF_HEAD + b"0 g[2] -1 '1'\n5 g[3]\n///\n\\303\\251\n.\n"),
    "a.lab": (lambda path: read_label_files({"a": path}, None, path), b'0 10 \'EM -1.5\n10 20 "a b"\n'),
    "a.mfc": (htk.read_htk, struct.pack(">iihHffhhH", 6, 100_000, 2, 0o12006, 2, 10, 0, 4, 0)),
    "a.list": (script, b"f.htk\npart.htk=f.htk[1,2]\n"),
    "text.ark": (matrices, b"u  [\n 1 2\n 3 4 ]\nv [ ]\n"),
    "packed.ark": (matrices, PLAIN + compressed(b"CM ", bytes(range(10))) + compressed(b"CM2 ", bytes(4))),
    "a.scp": (matrices, b"u f.ark:2[0:1,1:1]\nv f.ark:2[:,0:0]\n"),
    "text.ali": (phones, b"u 1 12 ; 2 7\nv 1 3\n"),
    "binary.ali": (phones, b"u \0B" + b"".join(struct.pack("<bi", 4, n) for n in (2, 1, 12, 2, 7))),
}
CLAIMS = [
    ("a.ctm", b"u 1 0 1e308 a\n"),
    ("a.TextGrid", GRID_HEAD + b"9" * 300),
    ("a.TextGrid", GRID_HEAD + b'1 "IntervalTier" "w" 0 2 2000000000 0 2 "a"'.replace(b" ", b"\n")),
    ("a.TextGrid", GRID_HEAD + (b'1 "IntervalTier" "w" 0 2 500 ' + b'0 2 "a" ' * 500).replace(b" ", b"\n")),
    ("named.mlf", MLF_HEAD + b"0 " + b"9" * 5000 + b" a\n.\n"),
    ("a.mfc", struct.pack(">iihH", HUGE, 100_000, 32764, 9)),
    ("a.list", b"a=f.htk[0,999999999]\n"),
    ("packed.ark", b"u \0BDM " + struct.pack("<bibi", 4, HUGE, 4, 8000)),
    ("packed.ark", b"u \0BFM " + struct.pack("<bibi", 4, HUGE, 4, 0)),
    ("packed.ark", b"u \0BCM " + struct.pack("<ffii", 0, 1, 0, HUGE)),
    ("a.scp", b"u f.ark:999999999999999999\n"),
    ("binary.ali", b"u \0B" + struct.pack("<bi", 4, HUGE)),
    ("binary.ali", b"u \0B" + struct.pack("<bibibi", 4, 1, 4, 1, 4, HUGE)),
]
PIECES = [*(bytes([byte]) for byte in b"\n \"'\\[]:;,.-09a\0\4\xff"), b"1e999", b"nan", b"\xff\xff\xff\x7f", b"s2"]
edits = st.tuples(
    st.integers(0, 1000), st.integers(0, 6) | st.just(10**6), st.lists(st.sampled_from(PIECES), max_size=3)
)


def refusal(folder, name, content):
    """The message with which the content is refused, or None if it is read."""
    parse, _ = SAMPLES[name]
    (folder / name).write_bytes(content)
    try:
        parse(folder / name)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("name", SAMPLES)
@given(st.lists(edits, min_size=1, max_size=3))
def test_damage_gives_a_result_or_one_line(folder, name, changes):
    _, content = SAMPLES[name]
    assert refusal(folder, name, content) is None
    for place, removed, added in changes:
        at = place * len(content) // 1000
        content = content[:at] + b"".join(added) + content[at + removed :]
    if message := refusal(folder, name, content):
        assert str(folder) in message
        assert "\n" not in message


@pytest.mark.parametrize("name", SAMPLES)
def test_a_long_run_of_any_piece_is_quick(folder, name):
    _, content = SAMPLES[name]
    for piece in (b" ", b'"', b"' ", b"\\", b"[", b"9", b"a"):
        for at in (0, len(content) // 2, len(content) - 3):
            began = time.process_time()
            message = refusal(folder, name, content[:at] + piece * 20_000 + content[at:])
            assert time.process_time() - began < 3, (piece, at)
            assert len(message or "") < 1000, (piece, at)


@pytest.mark.parametrize(("name", "content"), CLAIMS, ids=range(len(CLAIMS)))
def test_a_vast_claim_is_refused_before_it_is_allocated(folder, name, content):
    tracemalloc.start()
    try:
        assert refusal(folder, name, content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 40e6
