"""`convert` between utterance time and recording time, and with other toolkits' ways of labelling."""

from pathlib import Path

import numpy as np
import pytest
from praatio import textgrid

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.archives import read_matrices
from asrkit.runtime.staging import run_stage

CALL = {
    "wav.scp": ["call-A a.wav", "call-B b.wav"],
    "segments": ["ann-1 call-A 10 12", "ann-2 call-A 2.5 4", "bob-1 call-B 3 -1"],
    "utt2spk": ["ann-1 ann", "ann-2 ann", "bob-1 bob"],
    "reco2file_and_channel": ["call-A call A", "call-B call B"],
}
BY_UTTERANCE = ["ann-1 1 0.25 0.50 bye", "ann-2 1 0.00 1.00 hello 0.500", "bob-1 1 0.10 0.30 hi"]
BY_RECORDING = ["call A 2.50 1.00 hello 0.500", "call A 10.25 0.50 bye", "call B 3.10 0.30 hi"]


@pytest.fixture
def convert(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line, status=0: cli("convert", *line.split(), status=status)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(f"{line}\n" for line in content))


def write_data(tables):
    for name, content in tables.items():
        write(f"data/{name}", content)


def lines(name):
    return Path(name).read_text().splitlines()


def import_frames(convert, **lengths):
    write("f.ark", [f"{name} [\n" + "".join(f"{t} {t % 3}\n" for t in range(n)) + "]" for name, n in lengths.items()])
    convert("f.ark feats --to features")


@pytest.mark.parametrize("given", [BY_UTTERANCE, BY_RECORDING])
def test_a_ctm_in_either_time_gives_both(convert, given):
    write_data(CALL)
    write("in.ctm", given)
    convert("in.ctm recording.ctm --data data")
    convert("in.ctm utterance.ctm --data data --per utterance")
    assert lines("recording.ctm") == BY_RECORDING
    assert lines("utterance.ctm") == BY_UTTERANCE


def test_a_recording_gets_one_grid_with_a_tier_for_each_speaker(convert):
    write_data(CALL)
    write("in.ctm", BY_UTTERANCE)
    convert("in.ctm grids --to textgrid --data data")
    assert [path.name for path in Path("grids").iterdir()] == ["call.TextGrid"]
    grid = textgrid.openTextgrid("grids/call.TextGrid", includeEmptyIntervals=False)
    assert {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers} == {
        "ann - words": [(2.5, 3.5, "hello"), (10.25, 10.75, "bye")],
        "bob - words": [(3.1, 3.4, "hi")],
    }
    convert("grids out.txt --data data")
    assert lines("out.txt") == ["ann-1 bye", "ann-2 hello", "bob-1 hi"]


def test_a_word_goes_to_the_segment_with_its_middle_and_strays_are_counted(convert):
    write_data({"wav.scp": ["r r.wav"], "segments": ["a r 0 1", "b r 1 2"]})
    write("in.ctm", ["r 1 0.2 0.3 one", "r 1 0.9 0.5 two", "r 1 5 1 stray", "other 1 0 1 stray"])
    assert "2 labels lie in no utterance" in convert("in.ctm out.txt --data data").err
    assert lines("out.txt") == ["a one", "b two"]


def test_the_channel_field_of_segments_picks_a_side(convert):
    write_data({"wav.scp": ["r r.wav"], "segments": ["a r 1 2 0", "b r 1 2 1"]})
    write("in.ctm", ["r A 1 1 left", "r B 1 1 right"])
    convert("in.ctm own.ctm --data data --per utterance")
    convert("own.ctm back.ctm --data data")
    assert lines("own.ctm") == ["a 1 0.00 1.00 left", "b 1 0.00 1.00 right"]
    assert lines("back.ctm") == ["r 1 1.00 1.00 left", "r 2 1.00 1.00 right"]


def test_an_utterance_named_as_its_recording_is_shifted_once(convert):
    write_data({"wav.scp": ["r r.wav"], "segments": ["r r 5 7"]})
    write("in.ctm", ["r 1 0.50 1.00 a"])
    convert("in.ctm once.ctm --data data")
    convert("once.ctm twice.ctm --data data")
    assert lines("once.ctm") == lines("twice.ctm") == ["r 1 5.50 1.00 a"]


@pytest.mark.parametrize(
    ("content", "flags", "status", "message"),
    [
        (["r A 0 1 a", "r B 0 1 b"], "--data data --per utterance", 1, "reco2file_and_channel"),
        (["x 1 0 1 a"], "--data data", 1, "names no utterance or recording"),
        (["r 1 0 1 a"], "--data nowhere", 1, "Check --data"),
        (["r 1 0 1 a"], "--per utterance", 2, "--data"),
    ],
)
def test_labels_that_cannot_be_placed_are_refused(convert, content, flags, status, message):
    write_data({"wav.scp": ["r r.wav"], "segments": ["u r 0 1"]})
    write("in.ctm", content)
    assert message in convert(f"in.ctm out.ctm {flags}", status).err
    assert not Path("out.ctm").exists()


def test_a_recordings_phones_are_divided_among_its_segments(convert):
    write_data({"wav.scp": ["r r.wav"], "segments": ["a r 1 1.1", "b r 2 2.1"]})
    write("in.ctm", ["r 1 1 0.06 G", "r 1 1.06 0.98 sil", "r 1 2.04 0.06 OW"])
    import_frames(convert, a=10, b=10)
    assert "--data" in convert("in.ctm ali --to alignment --features feats", 1).err
    convert("in.ctm ali --to alignment --features feats --data data")
    ali = AlignmentSet.open(Path("ali"))
    phones = {name: [ali.phones[k] for k in one.labels // 3] for name, one in ali.utterances.items()}
    assert phones == {"a": ["G"] * 6 + ["SIL"] * 4, "b": ["SIL"] * 4 + ["OW"] * 6}


def test_kaldis_numbered_ctm_and_longer_frames(convert):
    write("phones.txt", ["<eps> 0", "SIL 1", "A_S 2"])
    write("numbers.ctm", ["u 1 0.000 0.030 1", "u 1 0.030 0.120 2"])
    write("ali.ark", ["u 1 1 ; 2 4"])
    convert("numbers.ctm a.ctm --phones phones.txt")
    convert("ali.ark b.ctm --from kaldi-ali --phones phones.txt --frame-shift 0.03")
    assert lines("a.ctm") == lines("b.ctm") == ["u 1 0.00 0.03 SIL", "u 1 0.03 0.12 A_S"]
    assert "leave out --phones" in convert("a.ctm c.ctm --phones phones.txt", 1).err


def test_a_folder_of_htk_label_files_with_five_states(convert):
    write("labels/dr1/u.rec", [f"{t}00000 {t + 1}00000 k-ah+t[{t + 2}]" for t in range(5)])
    import_frames(convert, u=5)
    convert("labels ali --to alignment --features feats")
    assert (AlignmentSet.open(Path("ali")).utterances["u"].labels % 3).tolist() == [0, 0, 1, 2, 2]


def test_htk_features_are_found_among_other_files(convert):
    import_frames(convert, u=5)
    convert("f.ark mfcc --to htk")
    write("mfcc/u.lab", ["a"])
    convert("mfcc back.ark")
    np.testing.assert_array_equal(dict(read_matrices(Path("back.ark")))["u"], dict(read_matrices(Path("f.ark")))["u"])


def test_imported_frames_are_never_blank(convert):
    write("f.ark", ["zeros [", "0 0", "1 2", "5 7 ]", "mean [", "1 1", "2 2", "3 3 ]"])
    convert("f.ark feats --to features")
    assert not blank(FeatureSet.open(Path("feats")).values).any()


def test_channels_survive_a_textgrid(convert):
    write("in.ctm", ["call A 2.50 1.00 hello", "call B 3.10 0.30 hi"])
    convert("in.ctm call.TextGrid")
    convert("call.TextGrid out.ctm")
    assert '"channel A - words"' in Path("call.TextGrid").read_text()
    assert lines("out.ctm") == lines("in.ctm")


def test_an_utterance_decoded_as_nothing_is_kept(convert):
    def decode(out):
        out.text("text", "a yes\nb\n")
        out.text("words.ctm", "a 1 0 1 yes\n")
        return ""

    run_stage(Path("decoded"), "decode", "decode", {}, {}, decode)
    convert("decoded out.trn")
    assert lines("out.trn") == ["yes (a)", "(b)"]


def test_imported_features_know_their_place_in_the_recording(convert):
    write_data(CALL)
    write("f.ark", ["ann-1 [", "1 2", "3 5 ]"])
    convert("f.ark feats --to features --data data")
    assert FeatureSet.open(Path("feats")).places == {"ann-1": ("call", "A", 10, "ann")}


def test_a_third_channel_may_be_called_c(convert):
    write_data({"wav.scp": ["talk a.wav"], "segments": ["u talk 0 2 2"]})
    write("in.ctm", ["talk A 0 1 no", "talk C 0 1 yes"])
    convert("in.ctm out.txt --data data")
    assert lines("out.txt") == ["u yes"]
