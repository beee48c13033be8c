"""HTK's feature, script and label files, written by hand."""

import struct

import numpy as np
import pytest

from asrkit.io.htk import features as htk
from asrkit.io.htk.mlf import format_mlf, read_mlf
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.errors import InputError

FRAMES = np.arange(10, dtype=np.float32).reshape(5, 2)
MFCC = 6

# Times are in tenths of a second, and `mlf` adds the zeros.
PHONES = ["0 1 sil -5.0", "1 2 g -7.5 GO -3.1", "2 4 ow -9", "4 5 sp -1", "5 6 ow -2 OH"]
BARE_STATES = ["0 1 s2 -1 g -9 GO", "1 2 s4 -1", "2 3 s2 -1 ow -9", "3 4 s3 -1", "4 4 sp -1", "4 6 s2 -1 ow -2 OH"]
NAMED_STATES = ["0 1 g[2] -1 g -9 GO", "1 2 g[4] -1", "2 3 ow[2] -1 ow", "3 4 ow[3] -1", "4 6 ow[2] -1 ow -2 OH"]


def feature_file(folder, order=">", period=100_000, kind=MFCC):
    path = folder / "a.mfc"
    path.write_bytes(struct.pack(f"{order}iihH", 5, period, 8, kind) + FRAMES.astype(f"{order}f4").tobytes())
    return path


def saved(folder, *lines):
    (folder / "a.mlf").write_text("\n".join(["#!MLF!#", *lines]), encoding="utf-8")
    return folder / "a.mlf"


def level(folder, lines, tier=None):
    """Each label with its times in tenths of a second."""
    scaled = ["{}000000 {}000000 {}".format(*line.split(maxsplit=2)) for line in lines]
    items = read_mlf(saved(folder, '"*/u.rec"', *scaled, "."), tier)["u"]
    return [(item.label, round(10 * item.start), round(10 * item.end)) for item in items]


@pytest.mark.parametrize("order", "<>")
def test_features_in_either_byte_order(tmp_path, order):
    np.testing.assert_array_equal(htk.read_htk(feature_file(tmp_path, order)), FRAMES)


@pytest.mark.parametrize(
    ("header", "message"), [({"period": 50_000}, "every 5 ms"), ({"kind": 0}, "not have the header")]
)
def test_other_periods_and_waveforms_are_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        htk.read_htk(feature_file(tmp_path, **header))


def test_a_file_of_no_frames(tmp_path):
    (tmp_path / "a").write_bytes(htk.format_htk(FRAMES[:0]))
    assert htk.read_htk(tmp_path / "a").shape == (0, 2)


def test_a_script_names_a_range_of_a_file(tmp_path):
    feature_file(tmp_path)
    (tmp_path / "train.scp").write_text("a.mfc\npart.mfc=a.mfc[1,3]\nlate.mfc=a.mfc[3,5]\n")
    entries = ((name.name, frames.tolist()) for name, frames in htk.read_script(tmp_path / "train.scp"))
    assert next(entries) == ("a.mfc", FRAMES.tolist())
    assert next(entries) == ("part.mfc", FRAMES[1:4].tolist())
    with pytest.raises(InputError, match="has 5 frames"):
        next(entries)


def test_a_range_of_a_compressed_file(tmp_path):
    body = np.array([2, 10], ">f4").tobytes() + np.array([0, 4, 8], ">i2").tobytes()
    (tmp_path / "a").write_bytes(struct.pack(">iihH", 7, 100_000, 2, MFCC | 0o2000) + body)
    assert htk.read_htk(tmp_path / "a", range(1, 3)).tolist() == [[7], [9]]


def test_a_word_spans_its_phones_and_not_the_pause_after_them(tmp_path):
    assert level(tmp_path, PHONES, "words") == [("GO", 1, 4), ("OH", 5, 6)]
    assert [label for label, *_ in level(tmp_path, PHONES)] == ["sil", "g", "ow", "sp", "ow"]
    with pytest.raises(InputError, match="has the levels phones, words"):
        level(tmp_path, PHONES, "states")


@pytest.mark.parametrize("lines", [BARE_STATES, NAMED_STATES])
def test_three_levels(tmp_path, lines):
    def lasting(tier):
        return [item for item in level(tmp_path, lines, tier) if item[0] != "sp"]

    assert lasting("states") == [("g[2]", 0, 1), ("g[4]", 1, 2), ("ow[2]", 2, 3), ("ow[3]", 3, 4), ("ow[2]", 4, 6)]
    assert lasting("phones") == [("g", 0, 2), ("ow", 2, 4), ("ow", 4, 6)]
    assert lasting("words") == [("GO", 0, 4), ("OH", 4, 6)]


def test_a_repeated_phone_begins_where_its_states_start_again(tmp_path):
    lines = ["0 1 n[2]", "1 2 n[4]", "2 3 n[2]", "3 5 n[3]"]
    assert level(tmp_path, lines, "phones") == [("n", 0, 2), ("n", 2, 5)]


def test_a_label_with_only_a_start_lasts_until_the_next(tmp_path):
    path = saved(tmp_path, '"u.lab"', "0 GO -2.5", "3000000 NO", ".")
    assert read_mlf(path) == {"u": [Interval("GO", 0, 0.3), Interval("NO", 0.3, 0.31)]}


def test_numerals_are_labels_where_no_time_can_stand(tmp_path):
    path = saved(tmp_path, '"u.lab"', "7", '"8" -1.5', ".", '"v.lab"', "0 1000000 9 -3.5", ".")
    assert read_mlf(path) == {"u": [Interval("7", 0, 0), Interval("8", 0, 0)], "v": [Interval("9", 0, 0.1)]}


def test_windows_patterns_and_joined_files(tmp_path):
    path = saved(tmp_path, r'"C:\data\new\u.lab"', "a", ".", "#!MLF!#", r'"*/caf\303\251.rec"', ".")
    assert read_mlf(path) == {"u": [Interval("a", 0, 0)], "café": []}


@pytest.mark.parametrize("label", ["7", "1.lab", ".", "///", "#!MLF!#", "'EM", '"a"', "a b", "\\303", "s2"])
def test_labels_that_look_like_syntax_survive(tmp_path, label):
    labels = {"u": [Interval(label, 0, 0)], "v": [Interval(label, 0, 1)]}
    (tmp_path / "a.mlf").write_text(format_mlf(labels))
    assert read_mlf(tmp_path / "a.mlf") == labels


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (['"u.lab"', "a", '"*/v.lab"', "b", "."], 'a.mlf:4: .* no closing "."'),
        (['"u.lab"', "a"], "truncated"),
        (['"*" -> "labels"'], "folder of label files"),
        (['"a/u.lab"', ".", '"b/u.lab"', "."], "has labels already"),
        (['"u.lab"', "0.0 0.25 a", "."], "units of 100 ns"),
        (['"u.lab"', "9 3 a", "."], "ends before it starts"),
        (['"u.lab"', "0 3 a", "3 9", "."], "a.mlf:4: has no label"),
    ],
)
def test_a_broken_mlf_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_mlf(saved(tmp_path, *lines))


def test_a_model_of_silence_may_go_back_to_its_first_state(tmp_path):
    lines = ["0 1 s2 -1 sil -4 PAUSE", "1 2 s4 -1", "2 3 s2 -1", "3 4 s4 -1"]
    assert level(tmp_path, lines, "phones") == [("sil", 0, 4)]
    assert level(tmp_path, lines, "words") == [("PAUSE", 0, 4)]


def test_bare_states_are_never_taken_for_phones(tmp_path):
    first = ['"u.rec"', "0 1 s2 -1 g -1 GO", ".", '"v.rec"']
    read = read_mlf(saved(tmp_path, *first, "0 0 sp", "0 1 s2 -1 ow -1 OH", "."))
    assert [item.label for items in read.values() for item in items] == ["g", "sp", "ow"]
    with pytest.raises(InputError, match="no model beside it"):
        read_mlf(saved(tmp_path, *first, "0 1 s2 -1", "."))
