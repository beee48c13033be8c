"""CTM files, as sclite reads and writes them."""

import shutil
import subprocess

import pytest

from asrkit.io.labels.intervals import Interval, format_recording_ctm, read_ctm
from asrkit.runtime.errors import InputError


@pytest.mark.skipif(not shutil.which("sctk"), reason="sclite is not installed")
def test_sclite_scores_a_recording_ctm_against_an_stm(tmp_path):
    tracks = {
        ("memo", "1"): [Interval("later", 100, 100.5, 0.5), Interval("sooner", 20, 20.25, 1.0)],
        ("Phone", "B"): [Interval("yes", 1.5, 2, 0.25)],
        ("Phone", "A"): [Interval("ready", 1, 1.75, 0.75)],
    }
    (tmp_path / "hyp.ctm").write_text(format_recording_ctm(tracks))
    (tmp_path / "ref.stm").write_text(
        "Phone A ann 0 3 ready\nPhone B bob 0 3 yes\nmemo 1 ann 19 21 sooner\nmemo 1 ann 99 101 later\n"
    )
    subprocess.run(["sctk", "ctmValidator", "-i", "hyp.ctm"], cwd=tmp_path, check=True)
    command = "sctk sclite -r ref.stm stm -h hyp.ctm ctm -o rsum stdout"
    report = subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    (total,) = [line for line in report.splitlines() if "| Sum " in line]
    correct, substituted, deleted, inserted = total.split("|")[3].split()[:4]
    assert (correct, substituted, deleted, inserted) == ("4", "0", "0", "0")


def read(folder, *lines):
    (folder / "a.ctm").write_text("\n".join(lines))
    return read_ctm(folder / "a.ctm")


def test_channels_are_named_only_where_a_file_has_several(tmp_path):
    labels = read(tmp_path, ";; note", "call A 2 1 b", "call B 0 1 c <NA> lex bob", "call A 0 1 a 0.5", "memo A 0 1 @")
    assert labels == {
        "call-A": [Interval("a", 0, 1, 0.5), Interval("b", 2, 3)],
        "call-B": [Interval("c", 0, 1)],
        "memo": [Interval("@", 0, 1)],
    }


def test_the_first_of_several_alternatives_is_read(tmp_path):
    first = ["u 1 * * <ALT_BEGIN>", "u 1 0 1 um", "u 1 * * <ALT>", "u 1 0 1 uh", "u 1 * * <ALT_END>"]
    second = ["u 1 * * <ALT_BEGIN>", "u 1 1 1 @", "u 1 * * <ALT>", "u 1 1 1 er", "u 1 * * <ALT_END>"]
    assert read(tmp_path, *first, *second, "u 1 2 1 yes") == {"u": [Interval("um", 0, 1), Interval("yes", 2, 3)]}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["u 1 0 1"], "a.ctm:1: has 4 fields"),
        (["u 1 0 -1 a"], "negative"),
        (["u 1 1e300 1 a"], "in seconds"),
        (["u 1 0,5 1 a"], "a point for decimals"),
        (["u 1 * * <ALT>"], "out of place"),
        (["u 1 * * <ALT_BEGIN>"], "truncated"),
        (["u A 0 1 a", "u B 0 1 b", "u-A 1 0 1 c"], "both a file and a channel"),
    ],
)
def test_a_broken_ctm_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, *lines)
