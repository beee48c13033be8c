"""Every utterance of a user's corpus gets its own audio, times, words, speaker and set."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrkit.corpora.folders import read_beside, read_folder
from asrkit.corpora.layouts import read_corpus
from asrkit.corpora.naming import distinct
from asrkit.io.kaldi.datadir import read_data
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.lm.jsgf import read_jsgf
from asrkit.runtime.errors import InputError
from asrkit.text.orthography import Orthography, rules_file

PEOPLE = ("ann", "bob", "cy", "di", "ed")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(name, content=None, seconds=0.1):
    """A file with text, or else with audio."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        soundfile.write(path, np.zeros(round(1000 * seconds)), 1000, format="WAV")
    else:
        path.write_text(content, encoding="utf-8")


def said(stem):
    """A recording and its transcript, which names it."""
    put(f"in/{stem}.wav")
    put(f"in/{stem}.txt", f"says {stem}")


class Prepared:
    def __init__(self, outcome):
        self.out = outcome.out
        self.err = outcome.err
        self.sets = {part: read_data(Path("out", part)) for part in ("train", "dev", "test")}
        self.all = [utterance for utterances in self.sets.values() for utterance in utterances]
        self.speakers = {part: {one.speaker for one in own} for part, own in self.sets.items()}
        self.audio = {" ".join(one.words): os.path.relpath(one.source) for one in self.all}
        self.speaker = {" ".join(one.words): one.speaker for one in self.all}
        assert len({utterance.name for utterance in self.all}) == len(self.all)


@pytest.fixture
def prepare(cli):
    return lambda *arguments: Prepared(cli("prepare", *arguments, "out"))


@pytest.fixture
def refusal(cli):
    return lambda *arguments: cli("prepare", *arguments, "out", status=1).err


# Sets and speakers


@pytest.mark.parametrize(
    "pattern",
    ["{set}/{who}_{k}", "{set}/{who}/{k}", "all/wav/{set}/{who}/{k}", "{who}/{set}/{k}", "{set}/wavs/{who}-{k}"],
)
@pytest.mark.parametrize("names", ["TRAIN Valid Testing", "train-clean-5 dev_other evalSet"])
def test_folders_of_sets_are_never_speakers(prepare, pattern, names):
    train, dev, test = names.split()
    for who, folder in zip(PEOPLE, (train, train, train, dev, test)):
        for k in range(2):
            said(pattern.format(set=folder, who=who, k=k))
    assert prepare("in").speakers == {"train": {"ann", "bob", "cy"}, "dev": {"di"}, "test": {"ed"}}


def test_a_test_folder_among_speakers_is_the_test_set_but_val_is_a_person(prepare):
    for who in ("ann", "bob", "cy", "val"):
        said(f"{who}/1")
    assert set(prepare("in").speaker.values()) == {"ann", "bob", "cy", "val"}
    Path("in/val").rename("in/test")
    assert prepare("in").speakers["test"] == {"test-1"}


def test_a_drawn_set_avoids_the_speakers_of_a_given_one(prepare):
    for who in PEOPLE:
        said(f"train/{who}/1")
    said("dev/cy/2")
    result = prepare("in")
    assert result.speakers["dev"] == {"cy"} != result.speakers["test"]
    assert "dev has speakers of the training set: cy" in result.err


@pytest.mark.parametrize("pattern", ["{who}/day{k}/a", "session{k}/{who}_a", "{who}/talk{k}/a", "speaker_{who}_{k}"])
def test_a_speakers_sessions_stay_together(prepare, pattern):
    for who in PEOPLE:
        for k in range(2):
            said(pattern.format(who=who, k=k))
    assert [len(speakers) for speakers in prepare("in").speakers.values()] == [3, 1, 1]


@pytest.mark.parametrize(("count", "shared"), [(1, ["test", "dev"]), (2, ["test", "dev"]), (3, ["dev"]), (4, [])])
def test_few_speakers_share_sets_only_as_far_as_they_must_and_are_told(prepare, count, shared):
    for who in PEOPLE[:count]:
        for k in range(6):
            said(f"{who}_{k}")
    result = prepare("in")
    assert [part for part in ("test", "dev") if result.speakers[part] & result.speakers["train"]] == shared
    assert [part for part in ("test", "dev") if f"{part} has speakers of the training set" in result.err] == shared


def test_the_speaker_with_most_of_the_speech_is_trained_on(prepare):
    for who, count in (("ann", 2), ("bob", 9), ("cy", 1)):
        for k in range(count):
            said(f"{who}/{k}")
    assert prepare("in").speakers["test"] == {"ann"}


def test_a_test_corpus_inside_the_corpus_is_not_trained_on(prepare):
    for who in PEOPLE:
        said(f"{who}/1")
    result = prepare("in", "--test", "in/ed")
    assert [one.words for one in result.sets["test"]] == [("says", "ed/1")]
    assert len(result.all) == 5


# Pairing


def test_whatever_is_not_used_is_named(prepare):
    for who in PEOPLE:
        said(f"{who}/1")
    for name in ("ann/2.wav", "ann/1.flac"):
        put(f"in/{name}")
    for name in ("bob/2.txt", "cy/1.docx"):
        put(f"in/{name}", "never")
    result = prepare("in")
    assert result.audio == {f"says {who}/1": f"in/{who}/1.wav" for who in PEOPLE}
    assert all(name in result.err for name in ("ann/2.wav", "ann/1.flac", "bob/2.txt", "cy/1.docx"))


def test_audio_is_found_by_its_content_and_the_rest_is_named(caplog):
    for name in ("a", "b.dat", "c.001", "c.002"):
        put(f"in/{name}")
    for name in ("a.txt", "b.txt", "c.001.txt", "notes"):
        Path("in", name).write_text(f"says {name}", encoding="utf-16")
    assert [one.name for one in read_folder(Path("in"), with_transcripts=False)] == ["a", "b", "c.001", "c.002"]
    assert "left out 1 file(s) that are neither audio nor transcripts: notes" in caplog.text
    found = read_folder(Path("in"), with_transcripts=True)
    assert [one.words[1] for one in found] == ["a.txt", "b.txt", "c.001.txt"]


def test_a_table_of_something_else_does_not_replace_the_transcripts(prepare):
    for who in PEOPLE:
        said(who)
    put("in/orphan.wav")
    put("in/moods.csv", "".join(f"{who}.wav,happy\n" for who in PEOPLE))
    result = prepare("in")
    assert set(result.audio) == {f"says {who}" for who in PEOPLE}
    assert "moods.csv" in result.err


def test_vctk_pairs_parallel_trees_and_never_across_speakers(prepare):
    for who in PEOPLE:
        for microphone in (1, 2):
            put(f"in/VCTK/wav48_silence_trimmed/{who}/001_mic{microphone}.flac")
        put(f"in/VCTK/txt/{who.replace('ed', 'other')}/001.txt", f"I am {who}")
    result = prepare("in")
    assert result.audio == {f"I am {who}": f"in/VCTK/wav48_silence_trimmed/{who}/001_mic1.flac" for who in PEOPLE[:4]}
    assert result.speaker == {f"I am {who}": who for who in PEOPLE[:4]}


def test_librispeech_has_readers_for_speakers_even_below_one_reader(prepare):
    for reader in (11, 12, 13, 14):
        for chapter in (7, 8):
            put(f"in/dev-clean/{reader}/{chapter}/{reader}-{chapter}-0.flac")
            put(f"in/dev-clean/{reader}/{chapter}/{reader}-{chapter}.trans.txt", f"{reader}-{chapter}-0 A{reader} B\n")
    assert prepare("in").speaker == {f"A{reader} B": str(reader) for reader in (11, 12, 13, 14)}
    assert {one.speaker for one in read_folder(Path("in/dev-clean/12"), with_transcripts=True)} == {"12"}


def test_names_that_differ_only_in_spaces_keep_their_own_transcripts():
    for stem in ("a b", "a_b"):
        said(stem)
    found = read_folder(Path("in"), with_transcripts=True)
    assert {one.name: (Path(one.source).stem, " ".join(one.words)) for one in found} == {
        "a_b": ("a b", "says a b"),
        "a_b-2": ("a_b", "says a_b"),
    }


def test_a_folder_without_transcripts_and_one_file_with_its_own():
    for name in ("x/1.wav", "y/1.mp3", "y/TALK.WAV"):
        put(f"in/{name}")
    put("in/y/talk.en.srt", "1\n00:00:05,000 --> 00:00:06,500\nhello there\n")
    found = read_folder(Path("in"), with_transcripts=False)
    assert [(one.name, one.words) for one in found] == [("x-1", None), ("y-1", None), ("y-TALK", None)]
    assert read_beside(Path("in/y/1.mp3")) == []
    (one,) = read_beside(Path("in/y/TALK.WAV"))
    assert (one.recording, one.start, one.end, one.words) == ("TALK", 5, 6.5, ("hello", "there"))
    assert one.text_source == str(Path.cwd() / "in/y/talk.en.srt")
    with pytest.raises(InputError, match="no audio with a transcript"):
        read_folder(Path("in/x"), with_transcripts=True)


def test_a_broken_transcript_is_skipped_unless_strict(prepare, refusal):
    for who in PEOPLE:
        said(f"{who}/1")
    put("in/ed/1.txt", "hello 0.1 0.4 there\nhello 0.5 0.9 again")
    assert "ed/1.txt: has times among its words" in refusal("in", "--strict")
    result = prepare("in")
    assert len(result.all) == 4
    assert "ed/1.txt" in result.err


def test_output_inside_the_corpus_is_not_read_as_part_of_it(cli):
    for who in PEOPLE:
        said(f"{who}/1")
    assert cli("prepare", "in", "in/data").out == cli("prepare", "in", "in/data", "--force").out


@pytest.mark.parametrize("flags", [(), ("--lexicon", "in/lexicon.txt")])
def test_a_lexicon_keeps_its_spelling_rules(prepare, flags):
    for who in PEOPLE:
        said(f"{who}/1")
    rules = Orthography(letters=":", keep_case=True)
    put("in/lexicon.txt", "says S EH Z\n")
    put(rules_file(Path("in/lexicon.txt")), rules.format())
    assert "left out" not in prepare("in", *flags).err
    assert read_lexicon(Path("out/lexicon.txt")).orthography == rules


def test_a_speaker_who_says_their_own_name_keeps_it():
    put("in/ann/1.wav", seconds=9)
    put("in/ann/1.txt", "1.0\t2.0\tann\n5.0\t6.0\tbob\n")
    put("in/bob/1.wav", seconds=9)
    put("in/bob/1.txt", "hello")
    assert [one.speaker for one in read_folder(Path("in"), with_transcripts=True)] == ["ann", "ann", "bob"]


# Manifests


@pytest.mark.parametrize(
    ("titles", "times"),
    [
        ("offset,duration", "{k}.5,0.25"),
        ("onset,offset", "{k}.5,{k}.75"),
        ("Start Time (s),End Time (s)", '"{k},5","{k},75"'),
        ("startMs,endMs", "{k}500,{k}750"),
        ("from,to", "00:00:0{k}.500,0:0{k}.75"),
        ("end,duration,begin", "{k}.75,9,{k}.5"),
    ],
)
def test_times_under_their_usual_names(prepare, titles, times):
    put("a.wav")
    put("list.csv", f"audio,{titles},text\n" + "".join(f"a.wav,{times.format(k=k)},w{k}\n" for k in range(4)))
    found = {one.words: (one.recording, one.start, one.end) for one in prepare("list.csv").all}
    assert found == {(f"w{k}",): ("a", k + 0.5, k + 0.75) for k in range(4)}


def test_times_that_are_not_understood_are_named(prepare, refusal):
    put("list.csv", "audio,start_sample,text\n" + "".join(f"a.wav,{k},w{k}\n" for k in range(4)))
    error = refusal("list.csv")
    assert "did not use the column(s) start_sample" in error
    assert "list.csv:3: has the audio of list.csv:2, other words, and no end time" in error
    put("list.csv", "audio,start_sample,text\n" + "".join(f"{k}.wav,{k},w{k}\n" for k in range(4)))
    assert "did not use the column(s) start_sample" in prepare("list.csv").err


@pytest.mark.parametrize("as_array", [False, True])
def test_json_with_nested_audio_and_a_column_of_sets(prepare, as_array):
    parts = ("train", "train", "train", "validation", "test")
    rows = [
        {"audio": {"path": f"{who}.wav"}, "duration": 9, "sentence": f"é {who}", "speaker_id": k, "split": part}
        for k, (who, part) in enumerate(zip(PEOPLE, parts))
    ]
    for who in PEOPLE:
        put(f"in/{who}.wav")
    put("in/manifest.json", json.dumps(rows, indent=1) if as_array else "\n".join(map(json.dumps, rows)))
    result = prepare("in")
    assert result.speakers == {"train": {"0", "1", "2"}, "dev": {"3"}, "test": {"4"}}
    assert result.audio == {f"é {who}": f"in/{who}.wav" for who in PEOPLE}
    assert {one.end for one in result.all} == {None}


@pytest.mark.parametrize("delimiter", ",;|\t")
def test_a_quotation_over_several_rows_swallows_none_but_a_quoted_line_break_is_one_row(prepare, delimiter):
    texts = ['"one', "two", 'three"', '"four\nfive"', "six"]
    rows = [delimiter.join(row) for row in [("audio", "text"), *((f"{k}.wav", text) for k, text in enumerate(texts))]]
    put("list.csv", "\n".join(rows))
    assert prepare("list.csv").audio == {
        '"one': "0.wav",
        "two": "1.wav",
        'three"': "2.wav",
        "four five": "3.wav",
        "six": "4.wav",
    }


def test_a_missing_file_is_not_replaced_by_its_namesake(prepare):
    for k in range(4):
        put(f"wavs/{k}.wav")
    put("unseen/wavs/0.wav")
    put("list.csv", "audio,text\n" + "".join(f"wavs/{k}.wav,seen {k}\n" for k in range(4)))
    put("unseen/list.csv", "audio,text\nwavs/0.wav,new 0\nwavs/1.wav,new 1\n")
    result = prepare("list.csv", "--test", "unseen/list.csv")
    assert (result.audio["new 0"], result.audio["new 1"]) == ("unseen/wavs/0.wav", "unseen/wavs/1.wav")
    assert "1 audio files were not found" in result.err


def test_each_set_has_its_own_metadata_and_the_same_file_names(prepare):
    for part in ("train", "test"):
        put(f"in/{part}/metadata.csv", "file_name,transcription\n" + "".join(f"{k}.wav,{part} {k}\n" for k in range(3)))
        for k in range(3):
            put(f"in/{part}/{k}.wav")
    result = prepare("in")
    assert result.audio == {f"{part} {k}": f"in/{part}/{k}.wav" for part in ("train", "test") for k in range(3)}
    assert {one.words[0] for one in result.sets["test"]} == {"test"}


def test_common_voice_uses_its_three_lists_and_counts_the_rest(prepare):
    lists = {"train": "abc", "dev": "d", "test": "e", "validated": "abcdef", "invalidated": "g", "other": ""}
    for name, clips in lists.items():
        rows = "".join(f'voice{clip}\t{clip}.mp3\t9\t"Go," said {clip}\n' for clip in clips)
        put(f"in/cv-corpus/en/{name}.tsv", "client_id\tpath\tsentence_id\tsentence\n" + rows)
    for clip in "abcdefg":
        put(f"in/cv-corpus/en/clips/{clip}.mp3")
    result = prepare("in")
    assert result.speakers == {"train": {"voicea", "voiceb", "voicec"}, "dev": {"voiced"}, "test": {"voicee"}}
    assert all(name in result.err for name in ("none of train, dev and test: f", "g.mp3", "invalidated.tsv"))


@pytest.mark.parametrize("row", ["LJ00{k}-0001|Page {k}.|Page number {k}.", "wavs/LJ00{k}-0001.wav|Page number {k}."])
def test_manifests_without_a_header(prepare, row):
    for k in range(4):
        put(f"in/wavs/LJ00{k}-0001.wav")
    put("in/metadata.csv", "\n".join(row.format(k=k) for k in range(4)))
    result = prepare("in")
    assert result.audio == {f"Page number {k}.": f"in/wavs/LJ00{k}-0001.wav" for k in range(4)}
    assert set(result.speaker.values()) == {"LJ"}


@pytest.mark.parametrize(
    "row", ["a.wav,1.5", "a.wav|1.5|go on", "a.wav|yes|ann", "a.wav|ann|go on", "a.wav,yes, please"]
)
def test_columns_that_only_a_header_could_tell_apart_are_refused(refusal, row):
    put("a.wav")
    put("list.csv", f"{row}\n" * 4)
    assert "has no header" in refusal("list.csv")


def test_without_a_speaker_column_the_paths_keep_speakers_apart(prepare):
    put("list.csv", "audio,text\n" + "".join(f"wavs/{who}/{k}.wav,{who} {k}\n" for who in PEOPLE for k in range(2)))
    assert prepare("list.csv").speaker == {f"{who} {k}": who for who in PEOPLE for k in range(2)}


def test_a_folder_that_is_named_after_the_words_is_no_speaker(prepare):
    rows = [f"{word}/{who}_1.wav,{word}\n" for who in PEOPLE for word in ("yes", "no")]
    put("list.csv", "audio,text\n" + "".join(rows))
    assert {one.speaker for one in prepare("list.csv").all} == set(PEOPLE)


# A folder for each word

WORDS = ("zoom in", "test", "train", "c++", "نعم")


def test_five_recordings_of_each_word_put_every_word_in_every_set(prepare):
    for word in WORDS:
        for k in range(5):
            put(f"in/{word}/{word}_{k}.wav")
    result = prepare("in")
    for part, count in (("train", 3), ("dev", 1), ("test", 1)):
        assert sorted(" ".join(one.words) for one in result.sets[part]) == sorted(WORDS * count)
    assert all(Path(one.source).parent.name == " ".join(one.words) for one in result.all)
    assert Path("out/corpus").read_text() == "word-folders\n"
    assert 'public <word> = "c++" | test | train | zoom in | نعم;' in Path("out/lm.jsgf").read_text(encoding="utf-8")
    read_jsgf(Path("out/lm.jsgf"))


@pytest.mark.parametrize("pattern", ["{set}/{word}/{who}_0", "{set}/{who}/{word}/0", "{set}/{word}/{who}"])
def test_word_folders_within_sets(prepare, pattern):
    for who in PEOPLE:
        for word in WORDS:
            put("in/" + pattern.format(set="test" if who == "ed" else "train", word=word, who=who) + ".wav")
    assert prepare("in").speakers == {"train": {"ann", "bob", "di"}, "dev": {"cy"}, "test": {"ed"}}


def test_speech_commands_lists_name_the_sets_and_its_noise_is_no_word(prepare):
    for word in ("yes", "no"):
        for who in PEOPLE:
            put(f"in/{word}/{who}_nohash_0.wav")
    put("in/_background_noise_/tap.wav")
    put("in/validation_list.txt", "yes/ann_nohash_0.wav\nno/ann_nohash_0.wav\n")
    put("in/testing_list.txt", "yes/bob_nohash_0.wav\nno/bob_nohash_0.wav\n")
    result = prepare("in")
    assert result.speakers == {"train": {"cy", "di", "ed"}, "dev": {"ann"}, "test": {"bob"}}
    assert "tap.wav" in result.err


@pytest.mark.parametrize(
    ("folders", "seconds", "table", "reason"),
    [
        ("s1 s2 s3", 1, "", "not named after words"),
        ("train test", 1, "", "not named after words"),
        ("ann bob", 8, "", "too long"),
        ("ann bob", 1, "datei,satz\nann0,a\nann1,b\nbob0,c\n", "list.csv has no header"),
    ],
)
def test_speakers_without_transcripts_are_not_taken_for_words(refusal, folders, seconds, table, reason):
    for folder in folders.split():
        for k in range(3):
            put(f"in/{folder}/{folder}{k}.wav", seconds=seconds)
    put("in/list.csv", table)
    assert reason in refusal("in")


# Cautions


def test_rows_that_may_be_mistakes_are_named(prepare):
    rows = ["Bob,0,1,a", "BOB,1,2,b", "cy,2,3,", "di,3,4,d", 'ed,"1,200.5",1201,e', "fay,,9,f"]
    put("list.csv", "audio,speaker,start,end,text\n" + "".join(f"a.wav,{row}\n" for row in rows))
    result = prepare("list.csv")
    assert sorted(one.start for one in result.all) == [0, 1, 2, 3, 1200.5]
    for warning in ("BOB and Bob", "1 transcript(s) are empty", "list.csv:7: has an end but no start"):
        assert warning in result.err


def read(folder):
    return {os.path.relpath(one.source, folder): " ".join(one.words) for one in read_corpus(Path(folder)).utterances}


def test_a_list_in_another_folder_names_its_recordings_exactly():
    stems = ["p1_mic1", "talk", "talk.en", "upper/Ab", "lower/aB"]
    for stem in stems:
        put(f"in/wav/{stem}.wav")
    put("in/transcripts.txt", "".join(f"{Path(stem).name} says {stem}\n" for stem in stems))
    assert read("in") == {f"wav/{stem}.wav": f"says {stem}" for stem in stems}


def test_a_parallel_tree_at_the_top_may_share_names_with_one_below():
    for top in ("in", "in/test"):
        put(f"{top}/wav/1.wav")
        put(f"{top}/txt/1.txt", top)
    assert read("in") == {"wav/1.wav": "in", "test/wav/1.wav": "in/test"}


def test_a_manifest_without_a_header_is_found_in_a_legacy_encoding(prepare, refusal):
    for k in range(4):
        put(f"in/wavs/é{k}.wav")
    Path("in/metadata.csv").write_text("".join(f"é{k}|café {k}\n" for k in range(4)), encoding="cp1252")
    assert "metadata.csv:1: not valid utf-8" in refusal("in")
    assert prepare("in", "--encoding", "cp1252").audio["café 2"] == "in/wavs/é2.wav"


def test_an_unreadable_stray_file_is_only_left_out(caplog):
    said("a")
    Path("in/log.json").write_bytes(b"\x1f\x8b cut short")
    assert read("in") == {"a.wav": "says a"}
    assert "log.json" in caplog.text


def test_a_start_of_minus_one_is_not_the_whole_recording(refusal):
    put("list.csv", "audio,start,end,text\na.wav,-1,-1,unaligned\n")
    assert 'list.csv:2: the start is "-1"' in refusal("list.csv")


def test_a_repeat_never_takes_the_name_of_another():
    assert distinct(["a", "a", "a-2", "a"]) == ["a", "a-3", "a-2", "a-4"]
