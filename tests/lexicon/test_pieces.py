"""Word pieces, and the spelling of words that no transcript has."""

# ruff: noqa: RUF001

import itertools
import unicodedata

import numpy as np
import pytest

from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lexicon.pieces import TIE, cut, join, join_intervals

YORUBA = "bá bà dé dè kí kì ló lò mú mù ẹ́kọ́ ẹ̀kọ̀ ṣé ńlá"
# Transcripts, a word that they lack, and options.
LANGUAGES = {
    "capitals": ("THE CAT DON'T SAT ON A MAT", "TACOS", ""),
    "tones as units": (YORUBA, "ṣẹ́bà", "--tones units"),
    "tones ignored": (YORUBA, "ṣẹ́bà", "--tones ignore"),
    "tones as letters": (YORUBA, "ṣẹ́bà", ""),
    "the ipa": ("t͡sʰə́kɯ̃̀ə ˈmaːr̥í kəˈk͡pa", "k͡pəˈmaːt͡sʰə́", ""),
    "tone letters": ("man˥ ma˧˥na˩ am˥", "nam˥ma˧˥", ""),
    "tone letters as units": ("man˥ ma˧˥na˩ am˥", "nam˧˥ma˥", "--tones units"),
    "tone numbers": ("man3 ma1na3 an1", "nan1ma3", ""),
    "one tone": ("mwána ɛ́kɔ́ bísí ngá sωndω ώbvέ", "ngώbɛ́", ""),
    "glottal stops": ("ma'a na' ko'o 'ana 'ama 'oko", "'o'a", ""),
    "case as letters": ("tlhIngan Hol Qapla qaStaH", "SIq", "--keep-case"),
    "vowel signs": ("कि की मुझे नमक", "कीमुन", ""),
    "hangul": ("한국 사람 국가", "가사", ""),
    "thai with spaces": ("ไม่ ไม้ มา", "ไมม้า", ""),
    "the marker itself": (f"{TIE}ab ba{TIE}b abba", "baba", ""),
}


@pytest.fixture
def made(cli, tmp_path):
    """The lexicon that the command writes for a transcript, as it is read back."""

    def make(text, flags=""):
        (tmp_path / "text").write_text(f"u1 {text}\n", encoding="utf-8")
        output = tmp_path / f"words{len(list(tmp_path.iterdir()))}"
        cli("lexicon", tmp_path, output, *flags.split())
        return read_lexicon(output / "lexicon.txt")

    return make


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_new_word_is_cut_and_spelled_as_if_it_had_been_seen(made, language):
    text, new, flags = LANGUAGES[language]
    expected = made(f"{text} {new}", flags).entries[new][0]
    assert Alphabet.of(made(text, flags)).spell(new) == expected

    lexicon = made(f"{text} {text}", f"{flags} --pieces 5")
    pieces = lexicon.spell([new])
    assert sum((lexicon.entries[piece][0] for piece in pieces), ()) == expected
    assert Alphabet.of(lexicon).spell(new) == expected
    words = [word.lstrip(TIE) for word in (*text.split(), new)]
    assert join(lexicon.spell([*text.split(), new])) == words
    assert not any(unicodedata.category(piece.lstrip(TIE)[0]).startswith("M") for piece in lexicon.entries)


def test_the_commonest_pairs_become_pieces(made):
    """The first join makes "an", which continues a word 7 times. The second makes "ban", which starts one 4 times."""
    lexicon = made("ban ban ban ban nan nan nban", "--pieces 2")
    assert {piece for piece in lexicon.entries if len(piece.lstrip(TIE)) > 1} == {f"{TIE}an", "ban"}
    assert lexicon.spell(["Banan,", "[cough]", "bx"]) == ["ban", f"{TIE}an", "[cough]", "bx"]


def test_text_without_spaces_is_still_recognised_as_characters(made):
    lexicon = made("今天天气很好啊 我们去公园玩吧 ok", "--pieces 5")
    assert join(lexicon.spell(["天气好", "ko"])) == ["天", "气", "好", "ko"]


def test_a_cut_is_as_short_as_any():
    rng = np.random.default_rng(0)
    strings = ["".join(letters) for size in (1, 2, 3) for letters in itertools.product("ab", repeat=size)]
    for _ in range(200):
        known = {mark + string: mark + string for string in strings for mark in ("", TIE) if rng.random() < 0.5}
        word = "".join(rng.choice(list("ab"), rng.integers(1, 8)))
        possible = []
        for breaks in itertools.product(("", f" {TIE}"), repeat=len(word) - 1):
            pieces = "".join(itertools.chain(*zip(word, (*breaks, "")))).split()
            if set(pieces) <= set(known):
                possible.append(pieces)
        found = cut(word, known.get)
        assert len(found) == min(map(len, possible), default=0)
        assert found in possible or not possible


def test_a_huge_word_is_cut_in_linear_time():
    assert len(cut("a" * 5000, {"a": "a", f"{TIE}a": f"{TIE}a"}.get)) == 5000


def test_pieces_join_with_their_times_and_least_confidence():
    labels = [f"{TIE}a", "ba", f"{TIE}na", f"{TIE}n", "[cough]", f"{TIE}b"]
    scores = [0.9, 0.8, 0.3, 0.7, 1.0, None]
    pieces = [Interval(label, start, start + 1, scores[start]) for start, label in enumerate(labels)]
    assert join_intervals(pieces) == [("a", 0, 1, 0.9), ("banan", 1, 4, 0.3), ("[cough]", 4, 5, 1), ("b", 5, 6, None)]
    assert join([]) == []


def test_phones_are_not_taken_for_letters(cli, tmp_path):
    assert Alphabet.of(Lexicon.of([("cat", "kat"), ("at", "at"), ("tack", "tak")])) is None
    (tmp_path / "text").write_text("u1 cat\n")
    (tmp_path / "given").write_text("cat K AE T\n")
    refusal = cli("lexicon", tmp_path, tmp_path / "out", "--pieces", 5, "--extend", tmp_path / "given", status=1).err
    assert "given: does not spell words with their letters" in refusal


def test_a_language_models_words_are_added_if_their_letters_are_known(made, tmp_path):
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <s> = TAB | BAT | CAB | 12;")
    assert made("bat at", f"--lm {tmp_path}/g.jsgf").entries.keys() == {"at", "bat", "tab"}


def test_a_given_lexicons_other_words_are_kept_if_few_and_of_known_phones(made, tmp_path):
    (tmp_path / "given").write_text("BAT B AE T\nTAB T AE B\nCAB K AE B\n")
    assert made("bat", f"--extend {tmp_path}/given --unused 2").entries.keys() == {"bat", "tab"}
    assert made("bat", f"--extend {tmp_path}/given --unused 1").entries.keys() == {"bat"}
