"""Timed transcripts: what each format holds, and for any damage a result or a clear refusal."""

import contextlib
import csv
import io
import json
import time
import tracemalloc
from xml.sax.saxutils import escape

import numpy as np
import pytest
import soundfile
from hypothesis import assume, given
from hypothesis import strategies as st

from asrkit.corpora.folders import read_beside
from asrkit.corpora.manifests import read_manifest
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.runtime.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Put a transcript beside ten seconds of audio, and give the (speaker, start, end, text) of its utterances."""
    soundfile.write(tmp_path / "a.wav", np.zeros(10_000), 1000)

    def read_as(suffix, content, tier=None):
        path = tmp_path / (f"list{suffix}" if suffix in (".csv", ".jsonl") else f"a{suffix}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        found = read_manifest(path).get(None, []) if path.stem == "list" else read_beside(tmp_path / "a.wav", tier)
        return [(one.speaker, one.start, one.end, " ".join(one.words)) for one in found]

    return read_as


def clock(seconds, mark="."):
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{mark}{thousandths:03}"


def srt(cues):
    return "".join(
        f"{k}\n{clock(a, ',')} --> {clock(b, ',')}\n{escape(text)}\n\n" for k, (text, a, b) in enumerate(cues)
    )


def vtt(cues):
    return "WEBVTT\n\n" + "".join(f"{clock(a)} --> {clock(b)} line:0\n<i>{escape(text)}</i>\n\n" for text, a, b in cues)


def audacity(cues):
    return "".join(f"{a:.6f}\t{b:.6f}\t{text}\n" for text, a, b in cues)


def eaf(tiers, header=""):
    """`tiers` maps a tier's attributes to its cues. A cue of two items refers to the annotation of that id."""
    slots = []
    body = ""
    for attributes, cues in tiers.items():
        body += f"<TIER {attributes}>"
        for text, *place in cues:
            value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
            if len(place) == 1:
                note = (
                    f'<REF_ANNOTATION ANNOTATION_ID="r{len(body)}" ANNOTATION_REF="{place[0]}">{value}</REF_ANNOTATION>'
                )
            else:
                k = len(slots)
                slots += place
                links = f'ANNOTATION_ID="a{k // 2}" TIME_SLOT_REF1="t{k}" TIME_SLOT_REF2="t{k + 1}"'
                note = f"<ALIGNABLE_ANNOTATION {links}>{value}</ALIGNABLE_ANNOTATION>"
            body += f"<ANNOTATION>{note}</ANNOTATION>"
        body += "</TIER>"
    values = ["" if slot is None else f'TIME_VALUE="{round(1000 * slot)}"' for slot in slots]
    order = "".join(f'<TIME_SLOT TIME_SLOT_ID="t{k}" {value}/>' for k, value in enumerate(values))
    return f"<ANNOTATION_DOCUMENT><HEADER>{header}</HEADER><TIME_ORDER>{order}</TIME_ORDER>{body}</ANNOTATION_DOCUMENT>"


def textgrid(tiers):
    return format_textgrid({name: [Interval(*cue) for cue in cues] for name, cues in tiers.items()}, 10)


def table(cues):
    stream = io.StringIO()
    rows = [("a.wav", "a", *cue) for cue in cues]
    csv.writer(stream).writerows([("audio", "speaker", "text", "start", "end"), *rows])
    return stream.getvalue()


def json_lines(cues):
    rows = [{"audio": "a.wav", "speaker": "a", "text": text, "start": a, "end": b} for text, a, b in cues]
    return "\n".join(map(json.dumps, rows))


WRITERS = {
    ".srt": srt,
    ".vtt": vtt,
    ".txt": audacity,
    ".eaf": lambda cues: eaf({'TIER_ID="default"': cues}),
    ".csv": table,
    ".jsonl": json_lines,
}
CUES = [("one two", 0.5, 1.25), ("three, é", 2, 3.5)]


# What the formats hold


def test_subtitles_lose_their_markup_and_keep_their_numbers_and_voices(read):
    content = (
        "WEBVTT - a talk\nKind: captions\n\nNOTE not\nspoken\n\nintro\n00:01.000 --> 00:02.000\n"
        "<v.loud Ann Lee>{\\an8}rock &amp;<00:01.500> <c.red>roll</c>\n42\n\n"
        "7\n00:03.000 --> 00:04.000\n<unk> 1 < 2\n8\n00:05.000 --> 00:06.000\n99\n"
    )
    assert read(".vtt", content) == [("Ann_Lee", 1, 2, "rock & roll 42"), ("a", 3, 4, "<unk> 1 < 2"), ("a", 5, 6, "99")]


def test_what_lies_between_cues_or_within_their_lines_is_neither_text_nor_a_cue(read):
    content = (
        "WEBVTT\n\nab12/1-0\n00:01.000 --> 00:02.000\n \none<00:01.200><c> two</c><00:01.500><c> three</c>\n\n"
        "NOTE unsaid\n\nab12/2-0\n00:03.000 --> 00:04.000\nroom\n12"
    )
    assert read(".vtt", content) == [("a", 1, 2, "one two three"), ("a", 3, 4, "room 12")]


def test_a_cue_with_damaged_times_is_not_joined_to_the_one_before(read):
    with pytest.raises(InputError, match="damaged times"):
        read(".srt", srt(CUES).replace("03,500", "0x"))


@pytest.mark.parametrize("line", ["0,5;2;one two", "0.5,2,one two", '"5e-1"\t"2"\t"one two"', "0.5  2.0 one two"])
def test_audacity_labels_that_went_through_a_spreadsheet(read, line):
    assert read(".txt", line) == [("a", 0.5, 2, "one two")]


def test_audacity_with_decimal_commas_frequencies_and_points(read, caplog):
    content = "0,5\t1,25\tone two\n\\\t100,0\t900,0\n2\t2\tmark\n3\t4\t\n5\t6\t7 8\n"
    assert read(".txt", content) == [("a", 0.5, 1.25, "one two"), ("a", 5, 6, "7 8")]
    assert "1 label(s) of no length" in caplog.text


@pytest.mark.parametrize(
    ("content", "text"),
    [("1 2 3", "1 2 3"), ("10:30 is late", "10:30 is late"), ("0 46797 She had", "She had"), ("", "")],
)
def test_numbers_in_plain_text_are_words_unless_they_count_samples(read, content, text):
    assert read(".txt", content) == [("a", 0, None, text)]


@pytest.mark.parametrize(
    "content",
    [
        "0.5\t1.5\tone\ntwo",
        "ann\t0.5\t1.5\tone",
        "#\n0.2 125 pau\n0.4 125 w",
        "0 1600 one two\n1600 3200 three",
        "a 1 0.5 0.2 one\na 1 0.7 0.2 two",
    ],
)
def test_times_in_any_other_form_are_never_words(read, content):
    with pytest.raises(InputError, match="times"):
        read(".txt", content)


@pytest.mark.parametrize(
    "content",
    [
        "[00:00:01] Ann: one two\n[00:00:05] Bob: three",
        "Ann (00:01): one two\n\nBob (00:05):\nthree",
        "Ann  0:01\none two\n\nBob  0:05\nthree",
        "0:01\nAnn: one two\n0:05\nBob: three",
        "00:00:01 - **Ann:** one [00:00:02] two\n00:00:05 - **Bob:** three",
        "[00:01.000 --> 00:05.000] [Ann]: one two\n[00:05.000 --> 00:10.000] [Bob]: three",
    ],
)
def test_names_and_time_stamps_are_speakers_and_times(read, content):
    assert read(".txt", content) == [("Ann", 1, 5, "one two"), ("Bob", 5, 10, "three")]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("Dr. Lee: one\ntwo\nAnn: three\nDr. Lee: four", "one two three four"),
        ("A: one #00:00:02-3#\nB: two #00:00:04-1#", "one two"),
        ("ANN\none\nBOB\ntwo\nANN\nthree\nBOB\nfour", "one two three four"),
        ("Ann\tone\nBob\ttwo\nAnn\tthree\nBob\tfour", "one two three four"),
        ("Yes\nNo\nYes\nNo", "Yes No Yes No"),
        ("ann: one\nbob: two", "one two"),
        ("[14:02:11] one\n[14:02:15] two", "one two"),
        ("Step 1: mix\nStep 2: bake", "Step 1: mix Step 2: bake"),
        ("He said: go\nHe said: stop", "He said: go He said: stop"),
        ("ka: na", "ka: na"),
    ],
)
def test_only_what_is_surely_a_name_or_a_stamp_is_taken_out(read, content, text):
    assert read(".txt", content) == [("a", 0, None, text)]


@pytest.mark.parametrize(
    "cues",
    [
        [("a b", 0, 1.99), ("a b", 1.99, 2), ("a b\nc d", 2, 3.99), ("c d", 3.99, 4), ("c d\na b", 4, 6)],
        [("a", 0, 1), ("a b", 1, 2), ("c", 2, 3), ("c d", 3, 4), ("a", 4, 5), ("a b", 5, 6)],
        [("{u}a b", 0, 1), ("a {u}b", 1, 2), ("{u}c d", 2, 3), ("c {u}d", 3, 4), ("{u}a b", 4, 5), ("a {u}b", 5, 6)],
        [("a b", 0, 2), ("c d", 2, 4), ("a b", 0, 2), ("c d", 2.1, 4), ("a b", 4, 6)],
        [(">> a b", 0, 2), ("c d", 2, 4), ("a b", 4, 6), ("[Music]", 6, 7), ("♪ ♪", 7, 8)],
    ],
    ids=["rolling", "growing", "highlighted", "repeated", "marked"],
)
def test_captions_give_each_spoken_word_once(read, cues):
    content = srt(cues).replace("{u}", "<u>")
    assert read(".srt", content) == [("a", 0, 2, "a b"), ("a", 2, 4, "c d"), ("a", 4, 6, "a b")]


def test_a_name_may_follow_a_tag_and_end_its_line(read):
    assert read(".srt", srt([("[door slams] ANN:\none two", 0, 2)]))[0][3] == "[door slams] one two"


def test_a_line_that_is_said_again_stays_and_a_cue_ends_with_the_audio(read):
    cues = [("let it be", 0, 2), ("let it be", 2, 4), ("ANN: let it be", 4, 14)]
    assert read(".srt", srt(cues)) == [("a", 0, 2, "let it be"), ("a", 2, 4, "let it be"), ("ANN", 4, 10, "let it be")]


def test_an_alignment_is_cut_at_long_pauses_and_a_word_list_at_every_word(read):
    aligned = [("a", 1, 1.5), ("b", 1.5, 2), ("c", 2.3, 3), ("d", 6, 7), ("e", 7, 8)]
    assert read(".TextGrid", textgrid({"words": aligned})) == [("a", 0.8, 3.2, "a b c"), ("a", 5.8, 8.2, "d e")]
    assert read(".TextGrid", textgrid({"words": [("a", 0.5, 5), ("b", 5, 9.5)]})) == [("a", 0, None, "a b")]
    assert read(".TextGrid", textgrid({"words": [("a", 1, 2), ("b", 2.4, 3)]})) == [
        ("a", 1, 2, "a"),
        ("a", 2.4, 3, "b"),
    ]


@pytest.mark.parametrize("names", [("ann", "bob", "phones"), ("ann - words", "bob - words", "ann - phones")])
def test_tiers_that_take_turns_are_speakers(read, names):
    tiers = dict(zip(names, ([("one two", 0, 2.1)], [("three", 2, 4)], [("w", 0, 1)])))
    assert read(".TextGrid", textgrid(tiers)) == [("ann", 0, 2.1, "one two"), ("bob", 2, 4, "three")]


def test_tiers_that_run_together_are_not_speakers(read):
    content = textgrid({"Mary": [("un deux", 0, 2)], "English": [("one two", 0, 2)], "John": []})
    with pytest.raises(InputError, match="--speech-tier"):
        read(".TextGrid", content)
    assert read(".TextGrid", content, "mary") == [("a", 0, 2, "un deux")]


def test_elan_takes_the_text_and_not_its_number_or_translation(read):
    tiers = {
        'TIER_ID="ref@A" PARTICIPANT="Ann"': [("story.001", 1, 2)],
        'TIER_ID="tx@A" PARTICIPANT="Ann" PARENT_REF="ref@A"': [("un", "a0"), ("deux", "a0")],
        'TIER_ID="English" PARENT_REF="ref@A"': [("one two", "a0")],
        'TIER_ID="B" PARTICIPANT="Bob"': [("trois", 1.5, None), ("quatre", None, 4)],
    }
    content = eaf(tiers, '<MEDIA_DESCRIPTOR MEDIA_URL="file:///a.wav" TIME_ORIGIN="500"/>')
    assert read(".eaf", content) == [("Ann", 1.5, 2.5, "un deux"), ("Bob", 2, 4.5, "trois quatre")]
    assert read(".eaf", content, "English") == [("a", 1.5, 2.5, "one two")]


def test_elan_names_its_recording_and_a_legacy_encoding_must_be_named(read, tmp_path):
    content = eaf({'TIER_ID="x"': CUES}, '<MEDIA_DESCRIPTOR MEDIA_URL="file:///D:/my%20work/a.wav"/>')
    declared = '<?xml version="1.0" encoding="ISO-8859-1"?>' + content
    assert read("_checked.eaf", declared.encode())[1] == ("a", 2, 3.5, "three, é")
    (tmp_path / "a_checked.eaf").unlink()
    with pytest.raises(InputError, match="--encoding"):
        read(".eaf", declared.encode("latin-1"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['SYSTEM "{other}"', '"expanded"'])
def test_xml_entities_are_refused(read, tmp_path, entity, encoding):
    other = tmp_path / "other"
    other.write_text("expanded")
    content = f"<!DOCTYPE d [<!ENTITY e {entity.format(other=other.as_uri())}>]>" + WRITERS[".eaf"](CUES)
    with pytest.raises(InputError, match="DOCTYPE"):
        read(".eaf", content.replace("one", "&e;").encode(encoding))


# Properties

words = st.text("abZ09'\",;|&<é語", min_size=1, max_size=5)


def has_word(text):
    return any(map(str.isalnum, text))


@st.composite
def cue_lists(draw):
    texts = draw(
        st.lists(st.lists(words, min_size=2, max_size=3).map(" ".join).filter(has_word), min_size=1, max_size=4)
    )
    # A caption that runs past the end of the audio, at 10 s, is cut there.
    milliseconds = st.integers(0, 10_000) if draw(st.booleans()) else st.integers(10_000, 7_200_000)
    times = sorted(draw(st.sets(milliseconds, min_size=2 * len(texts), max_size=2 * len(texts))))
    return [(text, times[2 * k] / 1000, times[2 * k + 1] / 1000) for k, text in enumerate(texts)]


@pytest.mark.parametrize("suffix", WRITERS)
@given(cue_lists())
def test_what_is_written_is_read(read, suffix, cues):
    # Quotation marks around a whole label of Audacity's are taken for a spreadsheet's.
    assume(suffix != ".txt" or not any(text[0] == text[-1] == '"' for text, _, _ in cues))
    assert read(suffix, WRITERS[suffix](cues)) == [("a", start, end, text) for text, start, end in cues]


insertions = st.binary(max_size=3) | st.text('\n \t"\\-.,:09<>&{[', max_size=3).map(str.encode)
edits = st.tuples(st.floats(0, 1), st.integers(0, 6) | st.just(10**6), insertions)


@pytest.mark.parametrize("suffix", WRITERS)
@given(st.lists(edits, min_size=1, max_size=3))
def test_damage_gives_sound_times_or_a_refusal(read, suffix, changes):
    content = WRITERS[suffix](CUES).encode()
    for place, removed, added in changes:
        at = int(place * len(content))
        content = content[:at] + added + content[at + removed :]
    with contextlib.suppress(InputError):
        assert all(start >= 0 and (end is None or start < end) for _, start, end, _ in read(suffix, content))


@pytest.mark.parametrize("suffix", WRITERS)
def test_oversized_input_takes_bounded_time_and_memory(read, suffix):
    sample = WRITERS[suffix](CUES)
    size = 50_000
    fillers = ["9", " ", "\t", '"', "<", "<v ", "<a>", "[", "{\\", "0:", "1.1 ", "&#9", "-", ","]
    contents = [sample.replace(part, filler * (size // len(filler)), 1) for filler in fillers for part in ("one", "5")]
    tracemalloc.start()
    try:
        for content in contents:
            start = time.process_time()
            with contextlib.suppress(InputError):
                read(suffix, content)
            assert time.process_time() - start < 10  # Quadratic work would take minutes.
        assert tracemalloc.get_traced_memory()[1] < 1000 * size
    finally:
        tracemalloc.stop()
