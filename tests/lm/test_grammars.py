"""One test for each kind of table, lexicon and model that users bring."""

import gzip

import pytest

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.arpa import read_arpa
from asrkit.lm.grammar import read_grammar
from asrkit.runtime.errors import InputError

ARPA = "\\data\\\nngram 1=3\nngram 2=1\n\n\\1-grams:\n-1\ta\t-0.5\n-2\t<unk>\n-1\t</s>\n\n"
ARPA += "\\2-grams:\n-0.1\ta a\n\n\\end\\\n"


def sentences(grammar, longest):
    found, frontier = set(), {(grammar.start, ())}
    for _ in range(longest + 1):
        found |= {" ".join(words) for state, words in frontier if grammar.final_weights[state] > -1e9}
        arcs = list(zip(grammar.sources, grammar.words, grammar.targets))
        frontier = {
            (to, (*words, grammar.vocabulary[w])) for state, words in frontier for at, w, to in arcs if at == state
        }
    return found


@pytest.mark.parametrize(
    "content",
    [
        "Beginning of data mark: \\data\\\nngram 1=nr\n\n" + ARPA,
        gzip.compress(ARPA.encode(), mtime=0),
        ARPA.replace("ngram 1=", "ngram  1 =     ").replace("\t", "  "),
        ARPA.replace("<unk>", "<UNK>").replace("-1\t</s>", "-1\t</s>\t0.0"),
    ],
    ids=range(4),
)
def test_ordinary_forms_of_arpa_read_alike(saved, content):
    assert "".join(read_arpa(saved(content)).lines()) == "".join(read_arpa(saved(ARPA)).lines())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARPA.replace("1=3", "1=4"), "promises 4 1-grams and has 3"),
        (ARPA.replace("\\end\\", ""), "no .end. line"),
        (ARPA.replace("2=1", "2=99999999999"), "exceeds"),
        (ARPA.replace("-0.1", "-0,1"), "file:11: .*point for decimals"),
    ],
)
def test_broken_arpa_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_arpa(saved(content))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ('public <a> = go [far] (up | "a b") {tag}; // note', {"go up", "go far up", "go a b"}),
        ("public <a> = x* y; /* note */", {"y", "x y", "x x y"}),
        ("public <a> = x <g.b>; <b> = y <b> | <NULL>; public <c> = z <VOID> | w;", {"x", "x y", "x y y", "w"}),
    ],
)
def test_jsgf_accepts_the_right_sentences(saved, rules, expected):
    assert sentences(read_grammar(saved(f"#JSGF V1.0;\ngrammar g;\n{rules}"), Lexicon({})), 3) == expected


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = <a> x | y;", "refers to itself"),
        ("public <a> = <b>;", "<b> is not defined"),
        ("<a> = x;", "no public"),
        ("\npublic <a> = (x;", "file.jsgf:2"),
    ],
)
def test_broken_jsgf_is_refused(saved, rules, message):
    with pytest.raises(InputError, match=message):
        read_grammar(saved(rules, "file.jsgf"), Lexicon({}))
