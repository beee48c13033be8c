"""Lexicons as they are published: only sounds become phones, and damage gives a result or a refusal."""

# ruff: noqa: RUF001

import contextlib
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.io.labels.trn import read_trn
from asrkit.lexicon.lexicon import Lexicon, read_lexicon, read_stored_lexicon
from asrkit.runtime.errors import InputError
from asrkit.text.tags import separate_tags

ARPABET = {"live": ["l ih v", "l ay v"], "abbey": ["ae b iy"]}
IPA = {"chew": ["t͡ʃ uː"], "the": ["ð ə", "ð i"], "button": ["b ʌ t n̩"]}
LAYOUTS = {
    "timit": (ARPABET, "; a note\nlive~v  /l ih1 v/\nlive~adj  /l ay1 v/\nabbey  /ae1 b iy/\n"),
    "htk": (ARPABET, 'END [] sil\nlive [LIVE] 0.5 l ih v sp\nlive [LIVE] .5 l ay v sp\n"abbey" [] ae b iy sp\n'),
    "kaldi": (ARPABET, "live 1.0 l ih v #1\nlive 1e-1 l ay v\nabbey 1 ae b iy\n"),
    "festival": (
        ARPABET,
        'MNCL\n("live" v (((l ih v) 1)))\n("live" j (((l ay v) 1)))\n("abbey" nil (((ae) 1) ((b iy) 0)))\n',
    ),
    "syllables": (ARPABET, "live l ih1 v\nlive(2) l ay1 v\nabbey ae1 . b iy0\n"),
    "typed stress": (ARPABET, 'live " l ih v\nlive "l ay v\nabbey "ae %b iy\n'),
    "spreadsheet": (ARPABET, "Word,Pronunciation\nlive,l ih v\nlive,l ay v\nabbey,ae b iy\n,\n"),
    "named columns": (ARPABET, 'My words\nid; IPA; Word\n1; l ih v; live\n2;"l ay v";live\n3;ae b iy;abbey\n'),
    "a title like a heading": ({"cat": ["k æ t"]}, "Word list with IPA\nword\tipa\ncat\tk æ t\n"),
    "thousands": ({"1,000": ["θ aʊ"]}, "1,000 θ aʊ\n"),
    "title and quotes": (ARPABET, 'Field lexicon\n"live"\t"l ih v"\n"live"\t"l ay v"\nabbey\tae b iy\n'),
    "remarks": (IPA, "chew\t/t͡ʃuː/\tverb\nthe\t/ðə/, /ði/\nbutton\t/bʌtn̩/\ton a coat\n"),
    "equals": (ARPABET, "live = l ih v\nlive = l ay v\nabbey = ae b iy\n"),
    "bars": (ARPABET, "live|l ih v\nlive|l ay v\nabbey|ae b iy\n"),
    "annotated": (
        ARPABET,
        "live\tverb\tl ih v\t12\tstay alive\nlive\tadj\tl ay v\t7\tnot recorded\nabbey\tnoun\tae b iy\t3\tchurch\n",
    ),
    "variants in columns": (ARPABET, "live\tl ih v\tl ay v\nabbey\tae b iy\n"),
    "wikipron": (IPA, "chew\tt͡ʃ uː\nthe\tð ə\nthe\tˈð i\nbutton\tˈb ʌ . t n̩\n"),
    "mfa": (IPA, "chew\t1\t0.1\t1.0\t1.0\tt͡ʃ uː\nthe\t0.9\t0.2\t1\t1\tð ə\nthe\tð i\nbutton\t0.99\tb ʌ t n̩\n"),
    "slashes": (IPA, "chew\t/ˈt͡ʃuː/\nthe\t/ðə/, /ˈði/\nbutton\t/ˈbʌ.tn̩/\n"),
    "brackets": (IPA, "chew [t͡ʃuː]\nthe [ðə] [ði]\nbutton [ˈbʌtn̩]\n"),
    "bare": (IPA, "chew\tt͡ʃuː\nthe\tðə\nthe\tði\nbutton\tˈbʌtn̩\n"),
    "optional sounds": ({"far": ["f ɑː ɹ", "f ɑː"]}, "far\t/fɑː(ɹ)/\n"),
    "tabs between phones": (ARPABET, "live\tl\tih\tv\nlive\tl\tay\tv\nabbey\tae\tb\tiy\tsp\n"),
    "glosses": (IPA, "chew\tt͡ʃuː\tmâcher\nthe\tðə, ði\tle\nbutton\tbʌtn̩\tbouton\n"),
    "diphthongs": ({"eye": ["aɪ"], "tie": ["t aɪ"], "<unk>": ["spn"]}, "eye\taɪ\ntie\tt aɪ\n<unk>\tspn\n"),
    "phrases": ({"a_cat": ["ə k æ t"], "cat": ["k æ t"]}, "a cat\t/ə kæt/\ncat\t/kæt/\n"),
    "phrases and commas": ({"cat": ["k æ t"], "a_cat": ["ə k æ t"]}, "cat,k æ t\na cat,ə k æ t\n"),
    "apostrophe for stress": (ARPABET, "live ' l ih v\nlive ' l ay v\nabbey ' ae - b iy\n"),
    "tones": ({"ma": ["m a˧˥"], "ban": ["b a˨˩ n"]}, "ma\tm a ˧˥\nban\tb a n ˨˩\n"),
    "htk escapes": ({"'em": ["ah m"], "zéro": ["z e r o"]}, "\\'em ah m\nz\\303\\251ro z e r o\n"),
    "quotes in words": ({'"QUOTE': ["K W OW T"], "'EM": ["AH M"]}, "\"QUOTE  K W OW1 T\n'EM  AH0 M\n"),
    "glottal stops": ({"'ai": ["' a i"], "ka'u": ["k a ' u"]}, "'ai ' a i\nka'u k a ' u\n"),
}

signs = st.text("ab1.0 \t\n/[](){}\"'\\,;|#~%:=<>ˈː˥͡ə\u0301", max_size=40)
symbols = st.text("ab10./[]()\"'\\,;|#~%ˈː˥ə", min_size=1, max_size=4)


def saved(folder, content):
    (folder / "file").write_text(content, encoding="utf-8")
    return folder / "file"


@pytest.mark.parametrize(("meant", "content"), LAYOUTS.values(), ids=LAYOUTS)
def test_only_sounds_become_phones(tmp_path, meant, content):
    entries = read_lexicon(saved(tmp_path, content)).entries
    assert {word: [" ".join(phones) for phones in variants] for word, variants in entries.items()} == meant


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"cat": "k ae t",\n "dog": "d o g"}', ":1: is JSON or XML"),
        ('<?xml version="1.0"?>\n<lexicon/>', ":1: is JSON or XML"),
        ("cat k ae t\ndog 0.5\n", ':2: "dog" has no phones'),
        ("word,phones,count\ncat,k ae t,1\nTotal,,1\n", ":3: lacks a word or its phones"),
        ("/kæt/\tcat\n/sæt/\tsat\n", "Put the words first"),
        ("cat\tk a t\tpet animal\ndog\td o g\tpet\n", ":1: has several columns"),
        ("<s> sil\n</s> sil\n", "only sentence markers"),
    ],
)
def test_what_is_no_lexicon_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_lexicon(saved(tmp_path, content))


@given(st.lists(st.tuples(symbols, st.lists(symbols, min_size=1, max_size=3)), min_size=1, max_size=4))
def test_what_is_written_reads_back_whatever_its_symbols(tmp_path, pairs):
    lexicon = Lexicon.of(pairs)
    path = saved(tmp_path, lexicon.format())
    assert read_lexicon(path).entries == lexicon.entries
    assert read_stored_lexicon(path).entries == lexicon.entries
    word_by_word = read_stored_lexicon(path).entries
    assert {word: word_by_word[word] for word in lexicon.entries} == lexicon.entries


@given(st.sampled_from([content for _, content in LAYOUTS.values()]), st.integers(0, 80), st.integers(0, 80), signs)
def test_a_damaged_lexicon_is_read_or_refused(tmp_path, content, start, length, damage):
    with contextlib.suppress(InputError):
        lexicon = read_lexicon(saved(tmp_path, content[:start] + damage + content[start + length :]))
        assert all(word and all(variants) for word, variants in lexicon.entries.items())
        assert all(phone.split() == [phone] for phone in lexicon.phones)


@given(signs)
def test_any_transcript_is_matched_with_its_own_spellings(text):
    lexicon = Lexicon.of([("A", ["a"]), ("ab", ["a", "b"])])
    separated = " ".join(separate_tags(text.split()))
    assert all(spelling and spelling in separated for _, spelling in lexicon.match(text.split()))


@given(signs)
def test_a_damaged_trn_file_is_read_or_refused(tmp_path, damage):
    with contextlib.suppress(InputError):
        assert "u1" in read_trn(saved(tmp_path, f"a b (u1)\nc {damage} (u2){damage}"))


@pytest.mark.parametrize("piece", ["(", "[", "/", '"', "\\", "1", "1 ", "a\t", "˥", "ə,", "<a", "' ", "字"])
@pytest.mark.parametrize("repeats", [4_000, 20_000])
def test_oversized_lines_take_bounded_time(tmp_path, piece, repeats):
    line = piece * repeats
    started = time.process_time()
    for content in (f"cat k ə t\ndog {line}x\n", f"{line} k\n"):
        for read in (read_lexicon, read_trn):
            with contextlib.suppress(InputError):
                read(saved(tmp_path, content))
    Lexicon.of([("a", ["a"])]).match(line.split())
    assert time.process_time() - started < 3
