"""Ranges in scp files, and the forms that ali-to-phones writes, against Kaldi's own input and output code."""

import gzip
import struct

import kaldi_native_io as kio
import numpy as np
import pytest

from asrkit.io.kaldi.archives import read_matrices, read_phone_alignments
from asrkit.runtime.errors import InputError

FRAMES = np.arange(20 * 6, dtype=np.float32).reshape(20, 6)


def scp_with(folder, ranges):
    with kio.FloatMatrixWriter(f"ark:{folder}/f.ark") as writer:
        writer.write("u", FRAMES)
    (folder / "f.scp").write_text(f"u {folder}/f.ark:2[{ranges}]\n")
    return folder / "f.scp"


def phones_in(folder, content, frame_rate=100):
    (folder / "phones.txt").write_text("<eps> 0\nSIL 1\nA 2\nB 3\n")
    (folder / "ali").write_bytes(content)
    read = read_phone_alignments(folder / "ali", folder / "phones.txt", frame_rate)
    return {key: [item[:3] for item in items] for key, items in read.items()}


@pytest.mark.parametrize("ranges", ["0:9", "3:3", "5:19,1:4", ":,0:2", "2:7,:", "15:22"])
def test_a_range_selects_what_kaldi_selects(tmp_path, ranges):
    scp = scp_with(tmp_path, ranges)
    with kio.RandomAccessFloatMatrixReader(f"scp:{scp}") as reader:
        np.testing.assert_array_equal(dict(read_matrices(scp))["u"], reader["u"])


@pytest.mark.parametrize("ranges", ["15:23", "9:0", "20:21", "0:9,0:6", "-1:3", "4", "0:1,0:1,0:1", ""])
def test_a_range_outside_the_matrix_is_refused(tmp_path, ranges):
    with pytest.raises(InputError, match=r"f\.scp:1: .* 20 by 6"):
        list(read_matrices(scp_with(tmp_path, ranges)))


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_text_archive_as_an_editor_saves_it(tmp_path, save):
    (tmp_path / "f.ark").write_bytes(save("é  [\r\n 1 2\r\n\r\n 3\t4e1 ]\r\nempty [ ]"))
    read = {key: matrix.tolist() for key, matrix in read_matrices(tmp_path / "f.ark")}
    assert read == {"é": [[1, 2], [3, 40]], "empty": []}


@pytest.mark.parametrize("mode", ["ark", "ark,t"])
def test_lengths_keep_a_repeated_phone_apart(tmp_path, mode):
    with kio.Int32PairVectorWriter(f"{mode}:{tmp_path}/theirs") as writer:
        writer.write("one", [(1, 3)])
        writer.write("none", [])
        writer.write("three", [(1, 12), (2, 7), (2, 9)])
    assert phones_in(tmp_path, (tmp_path / "theirs").read_bytes()) == {
        "one": [("SIL", 0, 0.03)],
        "none": [],
        "three": [("SIL", 0, 0.12), ("A", 0.12, 0.19), ("A", 0.19, 0.28)],
    }


def test_two_numbers_are_two_frames_in_an_archive_of_frames(tmp_path):
    assert phones_in(tmp_path, b"u 1 3\nv 2 2 2\n")["u"] == [("SIL", 0, 0.01), ("B", 0.01, 0.02)]


def test_a_bare_sequence_of_phones_has_no_times(tmp_path):
    assert phones_in(tmp_path, b"u 1 2 3\n") == {"u": [("SIL", 0, 0), ("A", 0, 0), ("B", 0, 0)]}


def test_a_gzipped_archive_with_longer_frames(tmp_path):
    read = phones_in(tmp_path, gzip.compress(b"u 1 1 ; 2 10\n"), frame_rate=1 / 0.03)
    assert read == {"u": [("SIL", 0, 0.03), ("A", 0.03, 0.33)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"u 1 1 812 812\n", "Run ali-to-phones"),
        (b"u 1 4 ; 2\n", "pairs of a phone and its length"),
        (b"u SIL SIL A\n", "phone numbers"),
        (b"u 1 4\nu 1 4\n", "twice"),
        (b"u \0B" + struct.pack("<bibibi", 4, 1, 4, 1, 4, -5), "impossible length"),
    ],
)
def test_a_broken_alignment_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        phones_in(tmp_path, content)


def test_two_phones_with_one_number_are_refused(tmp_path):
    (tmp_path / "phones.txt").write_text("A 1\nB 1\n")
    (tmp_path / "ali").write_text("u 1 3\n")
    with pytest.raises(InputError, match=r'phones\.txt: has "1" twice'):
        read_phone_alignments(tmp_path / "ali", tmp_path / "phones.txt", 100)
