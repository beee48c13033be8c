"""Sounds of the IPA as English phones, and English phones with their stress."""

import pytest

from asrkit.lexicon.arpabet import ARPABET, is_foreign, likeness, with_stress
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.errors import InputError

PHONES = ["SIL", *ARPABET]


@pytest.mark.parametrize(
    ("sound", "first", "last"),
    [("t͡s", "T", "S"), ("ʦ", "T", "S"), ("ai̯", "AY", "IY"), ("ᵐb", "M", "B"), ("ũː˥", "UW", "UW"), ("g", "G", "G")],
)
def test_a_sound_starts_like_its_first_letter_and_ends_like_its_last(sound, first, last):
    shares = likeness(sound, PHONES)
    assert shares[0, PHONES.index(first)] == shares[2, PHONES.index(last)] == 1
    assert shares[:, [0, PHONES.index("HH")]].max() < 0.1


def test_only_the_ipa_is_mapped_and_only_to_an_english_model():
    def lexicon(phones):
        return Lexicon.of([("word", phones.split())])

    assert is_foreign(lexicon("a b a"), PHONES)
    assert not is_foreign(lexicon("a b a"), ["SIL", "AA", "B"])
    assert not is_foreign(lexicon("AX B"), PHONES)
    for phones, cause in (("hh ah l ow", "capitals"), ("a @ b", "not in the IPA: @")):
        with pytest.raises(InputError, match=cause):
            is_foreign(lexicon(phones), PHONES)


def test_stress_is_the_dictionarys_or_else_on_the_first_full_vowel():
    plain = {"Record": ["R EH K ER D", "R IH K AO R D"], "café": ["K AE F EY"], "bazoo": ["B AH Z UW"]}
    lexicon = Lexicon.of((word, phones.split()) for word, variants in plain.items() for phones in variants)
    dictionary = "record R EH1 K ER0 D\nrecord(2) R IH0 K AO1 R D # A verb\ncafe K AE0 F EY1\ncafe K AE1 F EY0"
    assert with_stress(lexicon, dictionary).format().splitlines()[-4:] == [
        "Record R EH1 K ER0 D",
        "Record R IH0 K AO1 R D",
        "bazoo B AH0 Z UW1",
        "café K AE0 F EY1",
    ]
