"""What a grammar's tags make of a sentence. The expected slots are worked by hand."""

import pytest

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import read_grammar


@pytest.mark.parametrize(
    ("rules", "sentence", "slots"),
    [
        (
            'public <s> = <n> {size} (tea | "flat white") {drink}; <n> = big | small;',
            "BIG flat white",
            {"size": "BIG", "drink": "flat white"},
        ),
        ("public <s> = (on {state = 1} | off {state=0}) {said};", "off", {"state": "0", "said": "off"}),
        ("public <s> = tea [hot] {heat} [now] {hurry=yes};", "tea", {}),
        ("public <s> = tea [hot] {heat} [now] {hurry=yes};", "tea hot now", {"heat": "hot", "hurry": "yes"}),
        ("public <s> = tea (big {size} | <NULL> {size=small});", "tea", {"size": "small"}),
        ("public <s> = (one | two)+ {all} {again};", "one two one", {"all": "one two one", "again": "one two one"}),
        ("public <s> = (one | two) {last}+;", "one two", {"last": "two"}),
        ("public <s> = /1/ tea {as=rare} | /5/ tea {as=usual};", "tea", {"as": "usual"}),
        ("public <a> = tea {as=first}; public <b> = tea {as=second};", "tea", {"as": "first"}),
        ("public <s> = [iced] {how} [iced] {what} tea;", "iced tea", {"how": "iced"}),
        ("public <s> = stop {end} | [go] <g.s>;", "go " * 400 + "stop", {"end": "stop"}),
        ("public <s> = tea {drink} please;", "tea", {}),
        ("public <s> = (a | b) {first} c | a (c | d) {second};", "a c", {"first": "a"}),
        ("public <s> = a [<s> {rest}] | b;", "a a b", {"rest": "a b"}),
    ],
    ids=range(14),
)
def test_slots(tmp_path, rules, sentence, slots):
    (tmp_path / "g.jsgf").write_text(f"grammar g; {rules}")
    assert read_grammar(tmp_path / "g.jsgf", Lexicon({})).meaning(sentence.split()).slots == slots


def test_keywords_are_the_words_that_are_tagged_or_required(tmp_path):
    (tmp_path / "g.jsgf").write_text("public <s> = [please] make [a [big] {size}] tea now*;")
    meaning = read_grammar(tmp_path / "g.jsgf", Lexicon({})).meaning(["please", "make", "a", "big", "tea", "now"])
    assert meaning == ({"size": "big"}, ["make", "tea"], [1, 3, 4])
