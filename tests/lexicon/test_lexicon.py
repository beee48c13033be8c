"""Lexicons as users bring them, and transcripts matched to them."""

import pytest

from asrkit.io.text import legacy_encoding
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon, own_units, read_lexicon


@pytest.fixture
def saved(tmp_path):
    legacy_encoding.set(None)

    def save(content, name="file"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode())
        return tmp_path / name

    return save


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
    assert read_lexicon(saved("ma m a1\nmA m a3\ndeux d 2\neux 2\n")).entries == {
        "ma": [("m", "a1")],
        "mA": [("m", "a3")],
        "deux": [("d", "2")],
        "eux": [("2",)],
    }


def test_transcripts_are_matched_to_the_lexicon_and_unknown_words_listed(saved, caplog):
    caplog.set_level("INFO", "asrkit")
    lexicon = read_lexicon(saved("DON'T D OW N T\n'EM AH M\nEM EH M\nWELL W EH L\nDONE D AH N\n"))
    spelled = lexicon.spell_all({"u": ["Don\u2019t,", "'em!", "-", "well-done", "ox", "yak", "yak.", "EM", "EM"]})
    assert spelled["u"] == ["DON'T", "'EM", "WELL", "DONE", "ox", "yak", "yak", "EM", "EM"]
    assert "punctuation of 5 words" in caplog.text
    assert "yak (2), ox (1)" in caplog.text


def test_overlapping_phrases_are_cut_so_that_every_word_is_known():
    lexicon = Lexicon.of((entry, ["x"]) for entry in ("turn", "turn\u203fon", "on\u203flights"))
    assert lexicon.spell(["Turn", "on", "lights."]) == ["turn", "on\u203flights"]


def test_the_units_of_a_whole_word_are_never_proposed_for_another():
    lexicon = Lexicon.of([("cat", "KAT"), ("tack", "TAK"), ("zoo", own_units("zoo", 3))])
    assert not Proposer(lexicon).propose(["zoot"]).entries
