"""JSGF and ARPA files as people write them, and damaged, oversized or explosive ones."""

import gzip
import math
import re
import tracemalloc
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.decoder.network import build_network
from asrkit.hmm.transition_model import TransitionModel
from asrkit.io.text import legacy_encoding
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.arpa import read_arpa
from asrkit.lm.grammar import read_grammar
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

LEXICON = Lexicon.of([("a", "A"), ("b", "B")])
TRANS_MODEL = TransitionModel.monophones(LEXICON.phones)
ARPA = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-0.5\ta\t-0.25
-0.75\tb

\\2-grams:
-0.125\t<s> a
-0.25\ta b

\\end\\
"""
JSGF = '#JSGF V1.0 UTF-8 en;\ngrammar g;\npublic <s> = /2f/ a+ {x=y} [<t>] | /.5/ (b "a b")*; /* c */\n<t> = b <t> | a;'


@pytest.fixture
def saved(tmp_path):
    legacy_encoding.set(None)

    def save(content, name="g.jsgf"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def read(saved):
    return lambda content, name="g.jsgf": read_grammar(saved(content, name), LEXICON)


def accepts(grammar, words):
    states = {grammar.start}
    for word in words:
        arcs = zip(grammar.sources, grammar.words, grammar.targets)
        states = {target for source, own, target in arcs if source in states and grammar.vocabulary[own] == word}
    return any(grammar.final_weights[state] > -1e9 for state in states)


@pytest.mark.parametrize("three", ["3", " 3 ", "3.", "+3.0F", "3d", ".3e1", "30E-1f", "0x1.8p1", "\t3\n"])
def test_a_weight_is_any_java_float(read, three):
    grammar = read(f"public <s> = /{three}/ a | /1/ b | /0/ c;")
    probabilities = {grammar.vocabulary[word]: math.exp(weight) for word, weight in zip(grammar.words, grammar.weights)}
    assert probabilities == pytest.approx({"a": 0.75, "b": 0.25})


@pytest.mark.parametrize("weight", ["-1", "0,5", "NaN", "Infinity", "1e308", "1_0", "8ff", "0x1p999", " "])
def test_any_other_weight_is_refused_with_its_line(read, weight):
    with pytest.raises(InputError, match=r"g\.jsgf:2: a weight"):
        read(f"public <s> = /1/ a |\n/{weight}/ b;")


@pytest.mark.parametrize(
    ("declared", "saved_as", "word"),
    [
        ("ISO8859-1", "latin-1", "zéro"),
        ("8859_2 pl", "iso8859-2", "pięć"),
        ("Cp1251 ru", "cp1251", "ноль"),
        ("x-MacRoman", "mac-roman", "zéro"),
        ("SJIS ja", "shift-jis", "表示"),
        ("JIS ja", "iso2022-jp", "表示"),
        ("ISO8859-1", "utf-8", "zéro"),
        ("ISO8859-1", "utf-8-sig", "zéro"),
        ("UTF-16", "utf-16", "zéro"),
        ("UTF-16", "utf-8", "zero"),
        ("rot13", "utf-8", "zero"),
    ],
)
def test_the_header_names_the_encoding_unless_the_file_is_plainly_unicode(read, declared, saved_as, word):
    content = f"#JSGF V1.0 {declared};\ngrammar g;\npublic <s> = {word};".encode(saved_as)
    assert read(content, "g.txt").vocabulary == [word]


def test_a_wrong_header_leaves_the_encoding_to_the_option(read):
    content = "#JSGF V1.0 UTF-8;\npublic <s> = zéro;".encode("latin-1")
    with pytest.raises(InputError, match=r":2: .*--encoding"):
        read(content)
    legacy_encoding.set("latin-1")
    assert read(content).vocabulary == ["zéro"]
    legacy_encoding.set(None)


def test_tags_stay_on_the_item_before_them(read):
    grammar = read(r"public <s> = a b {size=\} x} {more};")
    assert grammar.meaning(["a", "b"]).slots == {"size": "} x", "more": "b"}


def test_the_content_and_not_the_name_tells_the_kind_of_model(read):
    assert read("// Orders\n\ngrammar orders ;\npublic <s> = a;", "orders.lm").vocabulary == ["a"]
    assert read(gzip.compress(ARPA.encode()), "2.gram").vocabulary == ["<s>", "</s>", "a", "b"]
    with pytest.raises(InputError, match="binary language model"):
        read(b"mmap lm \x03\xe1\x1b\x01\0", "en.lm.bin")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("public <s> = a;\n<s> = b;", ":2: <s> is already defined"),
        ("public <s> = <t>;\n\n<t> = <u>;", ":3: rule <u> is not defined"),
        ("public <s> = a;\n/* b", r":2: /\* is never closed"),
        ("public <s> = a\n\n", ':1: expected ";" before the end'),
    ],
)
def test_a_broken_rule_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def compound(parts):
    """Larger expansions, each as JSGF and as a regular expression."""
    forms = st.sampled_from(
        [
            ("({} {})", "(?:{}{})"),
            ("(/2/ {} | /1/ {})", "(?:{}|{})"),
            ("[{}]", "(?:{})?"),
            ("({})*", "(?:{})*"),
            ("({})+", "(?:{})+"),
            ("{} {{tag}}", "{}"),
        ]
    )
    return st.builds(lambda form, x, y: (form[0].format(x[0], y[0]), form[1].format(x[1], y[1])), forms, parts, parts)


leaves = st.sampled_from([("a", "a"), ("b", "b"), ("c", "c"), ('"a b"', "ab"), ("<NULL>", ""), ("<VOID>", "(?!)")])


@given(st.recursive(leaves, compound, max_leaves=8))
def test_a_grammar_accepts_what_its_regular_expression_does(read, expansion):
    rule, pattern = expansion
    grammar = read(f"public <s> = {rule} | b b;")
    without_c = grammar.restricted_to(np.array([word != "c" for word in grammar.vocabulary]))
    for words in (words for length in range(4) for words in product("abc", repeat=length)):
        matches = bool(re.fullmatch(f"{pattern}|bb", "".join(words)))
        assert accepts(grammar, words) == matches
        assert accepts(without_c, words) == (matches and "c" not in words)


def test_a_sentence_with_an_unknown_word_leaves_the_network_whole(read):
    assert build_network(LEXICON, read("public <s> = a a please | please a | b;"), TRANS_MODEL).words == ["b"]
    assert build_network(LEXICON, read("public <s> = a <VOID> | b;"), TRANS_MODEL).words == ["b"]
    with pytest.raises(InputError, match=r"every sentence needs a word .* please"):
        build_network(LEXICON, read("public <s> = (a | b) please;"), TRANS_MODEL)


def test_an_arpa_word_may_hold_a_space_that_is_not_ascii(saved):
    assert read_arpa(saved(ARPA.replace("b\n", "10\u00a0000\n"))).vocabulary[-1] == "10\u00a0000"
    assert read_arpa(saved(ARPA.replace("\t", "\u00a0"))).vocabulary == ["<s>", "</s>", "a", "b"]


def test_probabilities_that_are_not_logarithms_are_noticed(saved, caplog):
    read_arpa(saved(ARPA))
    assert not caplog.text
    read_arpa(saved(ARPA.replace("-0.", "0.")))
    assert "4 n-grams have a probability above 1" in caplog.text


pieces = [*'\n \t"\\/*+|;=<>()[]{}-.09e', "<s>", "<t>", "<VOID>", "public ", "\\end\\", "\\2-grams:", "1e999", "nan"]
insertions = st.binary(max_size=3) | st.lists(st.sampled_from(pieces), max_size=3).map("".join).map(str.encode)
edits = st.tuples(st.floats(0, 1), st.integers(0, 6), insertions, st.sampled_from([1, 1, 1, 3000]))


@pytest.mark.parametrize("content", [JSGF, ARPA], ids=["jsgf", "arpa"])
@given(st.lists(edits, min_size=1, max_size=3))
def test_a_damaged_file_gives_a_network_or_one_short_line(saved, content, changes):
    content = content.encode()
    for place, removed, added, repeats in changes:
        at = int(place * len(content))
        content = content[:at] + added * repeats + content[at + removed :]
    path = saved(content, "lm")
    try:
        arcs = build_network(LEXICON, read_grammar(path, LEXICON), TRANS_MODEL).arcs
    except InputError as error:
        assert re.fullmatch(f"{re.escape(str(path))}.{{10,400}}", str(error))
    else:
        assert np.isfinite(arcs.weights).all()


def doubling(leaf):
    return (
        "public <r0> = a <r1>;" + "".join(f"<r{k}> = <r{k + 1}> <r{k + 1}>;" for k in range(1, 60)) + f"<r60> = {leaf};"
    )


EXPLOSIVE = {
    "brackets": ("public <s> = " + "([" * 50_000 + "a" + "])" * 50_000 + ";", "nest too deeply"),
    "stars": ("public <s> = a" + "*" * 5000 + ";", "nest too deeply"),
    "chain": ("".join(f"public <r{k}> = a <r{k + 1}>;" for k in range(1500)), "nest too deeply"),
    "doubling": (doubling("a | b"), "expands to"),
    "doubling-nothing": (doubling("<NULL>"), "expands to"),
    "doubling-dead-ends": (doubling("/0/ a"), "expands to"),
    "options": ("public <s> = " + "[a] " * 1000 + ";", "expands to"),
    "empty-arcs": ("public <s> = (" + "a <NULL> | " * 700 + "b)" + " <NULL>" * 2000 + ";", "expands to"),
    "long-list": ("public <s> = " + "a | " * 200_000 + "b;", "tokens"),
    "long-quotation": ('public <s> = "' + "a " * 400_000 + '";', "tokens"),
    "open-comments": ("public <s> = " + "/* " * 200_000, "never closed"),
    "open-tags": ("public <s> = a " + "{" * 500_000, "never closed"),
    "long-weight": ("public <s> = /" + "1" * 500_000 + "x/ a;", "a weight"),
    "huge-count": (ARPA.replace("2=2", "2=" + "9" * 18), "exceeds"),
    "false-count": (ARPA.replace("2=2", "2=29000000"), "promises"),
    "many-orders": ("\\data\\\n" + "".join(f"ngram {k}=1\n" for k in range(1, 1000)), "exceeds"),
    "long-ngram": (ARPA.replace("a b", "a " * 200_000), "fields"),
}


@pytest.mark.parametrize("name", EXPLOSIVE)
def test_an_explosive_file_is_refused_in_little_memory(saved, monkeypatch, name):
    monkeypatch.setattr(limits, "GRAMMAR_ARCS", 10_000)
    content, message = EXPLOSIVE[name]
    path = saved(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_grammar(path, LEXICON)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 40e6


@pytest.mark.parametrize("name", ["import", "public", "grammar"])
def test_a_rule_may_be_named_as_a_keyword(read, name):
    assert read(f"public <s> = <{name}>;\n<{name}> = a;").vocabulary == ["a"]
