from asrkit.lexicon.arpabet import with_accents
from asrkit.lexicon.lexicon import Lexicon

PHONES = ["AA", "AO", "AH", "ER", "D", "JH"]


def accented(entries, phones=PHONES):
    lexicon = with_accents(Lexicon.of((word, one.split()) for word, one in entries.items()), phones)
    return {word: [" ".join(one) for one in variants] for word, variants in lexicon.entries.items()}


def test_each_rule_adds_one_variant_after_the_dictionarys():
    assert accented({"garage": "G ER AA ZH", "party": "P AA R T IY", "glass": "G L AE S", "story": "S T AO R IY"}) == {
        "garage": ["G ER AA ZH", "G ER AA JH", "G ER AO ZH"],
        "party": ["P AA R T IY", "P AA R D IY", "P AA T IY"],
        "glass": ["G L AE S", "G L AA S"],
        "story": ["S T AO R IY"],
    }


def test_two_words_stay_distinct_and_other_alphabets_are_left_alone():
    assert accented({"don": "D AA N", "dawn": "D AO N"}) == {"don": ["D AA N"], "dawn": ["D AO N"]}
    assert accented({"art": "A R T"}, ["A", "R", "T"]) == {"art": ["A R T"]}
