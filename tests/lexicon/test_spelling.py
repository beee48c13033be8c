from itertools import product

import numpy as np

from asrkit.lexicon.alphabet import sounded_characters, unit_name
from asrkit.lexicon.g2p import G2P, Proposer
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.text.orthography import Orthography


def test_letters_in_any_script_survive_a_lexicon_file(tmp_path):
    words = {"Él": 2, "привет": 6, "한": 3, "किताब": 5, "b2": 2, "ka'u": 4}
    spelled = {word: map(unit_name, sounded_characters(word, Orthography())) for word in words}
    (tmp_path / "lexicon").write_text(Lexicon.of(spelled.items()).format())
    assert {word: len(phones) for word, (phones,) in read_lexicon(tmp_path / "lexicon").entries.items()} == words


def test_letter_to_sound_learns_digraphs_double_phones_and_context():
    rng = np.random.default_rng(0)
    sounds = {"sha": "SH A", "sa": "S A", "xi": "K S I", "ci": "S I", "ca": "K A", "to": "T O", "ho": "H O"}
    entries = [
        ("".join(parts), " ".join(sounds[part] for part in parts).split())
        for parts in rng.choice(list(sounds), (300, 4))
    ]
    rules = G2P(Lexicon.of(entries[:200]), 3)
    assert np.mean([list(rules.pronounce(word)) == phones for word, phones in entries[200:]]) > 0.95
    assert rules.pronounce("tö") == ("T", "O")
    assert rules.pronounce("tq") == ()


def test_every_name_of_a_long_list_gets_a_pronunciation():
    syllables = [consonant + vowel for consonant in "bdlmrs" for vowel in "aio"]
    given = Lexicon.of((first + second, (first + second).upper()) for first, second in product(syllables, repeat=2))
    names = ["".join(parts) for parts in product(syllables, repeat=3)]
    proposed = Proposer(given).supply([*names, "Møßa", "Łódi"], "names").entries
    assert len(names) > 5000
    assert all(proposed[name] == [tuple(name.upper())] for name in names)
    assert (proposed["Møßa"], proposed["Łódi"]) == ([tuple("MOSSA")], [tuple("LODI")])
