"""HTK's and Kaldi's binary files, against files that those toolkits' own code wrote."""

from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest

from asrkit.io.htk import features as htk
from asrkit.io.kaldi import archives as kaldi
from asrkit.io.kaldi.archives import read_phone_alignments
from asrkit.runtime.errors import InputError

FRAMES = np.random.default_rng(0).standard_normal((40, 13)).astype(np.float32)


@pytest.mark.parametrize("method", ["kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
def test_compressed_matrices_decode_as_kaldi_decodes_them(tmp_path, method):
    with kio.CompressedMatrixWriter(f"ark,scp:{tmp_path}/f.ark,{tmp_path}/f.scp") as writer:
        for key in "ab":
            writer.write(key, FRAMES, getattr(kio.CompressionMethod, method))
    with kio.SequentialFloatMatrixReader(f"ark:{tmp_path}/f.ark") as reader:
        expected = next(values.copy() for _, values in reader)
    for name in ("f.ark", "f.scp"):
        np.testing.assert_allclose(dict(kaldi.read_matrices(tmp_path / name))["b"], expected, atol=1e-5)


@pytest.mark.parametrize("mode", ["ark", "ark,t"])
def test_plain_matrices_go_both_ways(tmp_path, mode):
    with kio.DoubleMatrixWriter(f"{mode}:{tmp_path}/theirs.ark") as writer:
        writer.write("a", FRAMES.astype(np.float64))
    np.testing.assert_allclose(dict(kaldi.read_matrices(tmp_path / "theirs.ark"))["a"], FRAMES, atol=1e-5)
    with (tmp_path / "ours.ark").open("wb") as stream:
        kaldi.write_matrices(iter([("a", FRAMES), ("b", FRAMES)]), stream, mode != "ark")
    with kio.RandomAccessFloatMatrixReader(f"ark:{tmp_path}/ours.ark") as reader:
        assert np.array_equal(reader["b"], FRAMES)


@pytest.mark.parametrize("mode", ["ark", "ark,t"])
def test_phone_alignments(tmp_path, mode):
    with kio.Int32VectorWriter(f"{mode}:{tmp_path}/ali") as writer:
        writer.write("a", [1, 1, 1, 2])
        writer.write("b", [2])
    (tmp_path / "phones.txt").write_text("<eps> 0\nSIL 1\nAA_B 2\n")
    read = read_phone_alignments(tmp_path / "ali", tmp_path / "phones.txt", 100)
    assert [item[:3] for item in read["a"] + read["b"]] == [("SIL", 0, 0.03), ("AA_B", 0.03, 0.04), ("AA_B", 0, 0.01)]


def test_a_header_that_claims_too_much_and_a_command_are_refused(tmp_path):
    (tmp_path / "f.ark").write_bytes(b"a \0BFM \4\xff\xff\xff\x7f\4\x10\0\0\0")
    (tmp_path / "f.scp").write_text(f"a touch {tmp_path}/ran |\n")
    for name, message in (("f.ark", "claims more data"), ("f.scp", "never run")):
        with pytest.raises(InputError, match=message):
            list(kaldi.read_matrices(tmp_path / name))
    assert not (tmp_path / "ran").exists()


def test_a_name_is_never_a_command_and_a_cut_archive_is_refused_quietly(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    path = Path("touch ran |")
    with path.open("wb") as stream:
        kaldi.write_matrices(iter([("a", FRAMES), ("b", FRAMES)]), stream, text=False)
    assert list(dict(kaldi.read_matrices(path))) == ["a", "b"]
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        list(kaldi.read_matrices(path))
    assert list(Path().iterdir()) == [path]
    assert not capfd.readouterr().err


def test_compressed_htk_by_hand(tmp_path):
    # MFCC_C_K with one dimension: A = 2 and B = 10, so the shorts 0 and 4 stand for 5 and 7.
    body = np.array([2, 10], ">f4").tobytes() + np.array([0, 4], ">i2").tobytes()
    (tmp_path / "f.htk").write_bytes(bytes.fromhex("00000006 000186a0 0002 1406") + body + bytes(2))
    assert htk.read_htk(tmp_path / "f.htk").tolist() == [[5], [7]]


def test_a_file_that_hcopy_wrote_reads_until_it_is_truncated(corpora, tmp_path):
    content = (corpora / "formats/written-by-hcopy.htk").read_bytes()
    frames = htk.read_htk(corpora / "formats/written-by-hcopy.htk")
    assert frames.shape[1] == 39
    # Its second third is the derivative of its first.
    slope = (frames[3:-1] - frames[1:-3] + 2 * (frames[4:] - frames[:-4])) / 10
    np.testing.assert_allclose(frames[2:-2, 13:26], slope[:, :13], atol=0.01)
    (tmp_path / "f.htk").write_bytes(content[:-4])
    with pytest.raises(InputError, match="damaged"):
        htk.read_htk(tmp_path / "f.htk")
