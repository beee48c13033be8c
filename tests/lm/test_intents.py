"""hassil's templates as a grammar. hassil's own list of a template's sentences is the oracle."""

from pathlib import Path

import hassil
import pytest
import yaml
from hassil.sample import sample_intents

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import read_grammar
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import NEVER

NAMES = [
    {"in": "(desk|table) lamp", "out": "light.desk", "context": {"domain": "light"}},
    {"in": "Front Door", "out": "lock.front", "context": {"domain": "lock"}},
]


def document(*sentences, data=None, **more):
    return {
        "language": "en",
        "intents": {"Do": {"data": [{"sentences": list(sentences), **(data or {})}]}},
        "lists": {"name": {"values": NAMES}, "level": {"range": {"from": 0, "to": 20, "step": 10}}},
        "expansion_rules": {"the": "[the|my]", "thing": "<the> {name}"},
    } | more


@pytest.fixture
def grammar_of(tmp_path):
    def read(content):
        text = content if isinstance(content, str) else yaml.safe_dump(content)
        (tmp_path / "intents.yaml").write_text(text, encoding="utf-8")
        return read_grammar(tmp_path / "intents.yaml", Lexicon({}))

    return read


def sentences(grammar, longest=9):
    found, paths = set(), {(grammar.start, ())}
    for _ in range(longest + 1):
        found |= {" ".join(words) for state, words in paths if grammar.final_weights[state] > NEVER / 2}
        paths = {
            (grammar.targets[arc], (*words, grammar.vocabulary[grammar.words[arc]]))
            for state, words in paths
            for arc in (grammar.sources == state).nonzero()[0]
        }
    return found


def understood(grammar, text):
    return grammar.understand([(word, False) for word in text.split()])


@pytest.mark.parametrize(
    "template",
    [
        "never[ ]mind",
        "(stop|cancel) all [[of ](the|my)] timer[s]",
        "[un]lock <thing>['s bolt]",
        "turn (on;<thing>;[right] now)",
        "set {name:device} to {level}[%| percent]",
        "[l']{name}[ (a|b)c]",
    ],
)
def test_the_graph_has_exactly_hassils_sentences(grammar_of, template):
    content = document(template)
    listed = sample_intents(hassil.Intents.from_dict(content), language=None)
    expected = {" ".join(text.split()) for _, text in listed}
    grammar = grammar_of(content)
    assert sentences(grammar) == expected
    assert all(understood(grammar, text).intent == "Do" for text in expected)


def test_slots_have_the_values_of_out_and_of_numbers(grammar_of):
    grammar = grammar_of(document("set <thing> to {level} for {1..3:hours}", data={"slots": {"fade": True}}))
    slots = understood(grammar, "set my table lamp to 10 for 2").slots
    assert repr(slots) == repr({"name": "light.desk", "level": 10, "hours": 2, "fade": True})


@pytest.mark.parametrize("data", [{"requires_context": {"domain": "lock"}}, {"excludes_context": {"domain": "light"}}])
def test_context_narrows_a_list(grammar_of, data):
    assert sentences(grammar_of(document("lock {name}", data=data))) == {"lock Front Door"}


def test_context_that_only_the_caller_has_is_left_to_it(grammar_of):
    grammar = grammar_of(document("lights off", data={"requires_context": {"area": {"slot": True}}}))
    assert understood(grammar, "lights off") == ({}, "Do")


def test_skip_words_may_stand_between_any_words_and_do_not_count(grammar_of):
    grammar = grammar_of(document("lights off", skip_words=["can you"]))
    expected = {"lights off", "can you lights off", "lights can you off", "lights off can you"}
    assert sentences(grammar, longest=4) == expected
    assert all(understood(grammar, text).intent == "Do" for text in expected)
    assert grammar.meaning(["lights", "can", "you", "off"]).keywords == [0, 3]


def test_only_optional_words_and_endings_make_no_difference(grammar_of):
    grammar = grammar_of(document("[un]lock <the> door[s] [by {name}]"))
    texts = ("lock door", "lock the doors", "unlock door", "lock door by Front Door")
    plain, padded, opposite, named = (grammar.meaning(text.split()).frame for text in texts)
    assert plain == padded != opposite
    assert named == [*plain, "Front", "Door"]


def test_numbers_of_another_language_are_words(grammar_of):
    grammar = grammar_of(document("auf {level}", language="de"))
    assert sentences(grammar) == {"auf null", "auf zehn", "auf zwanzig"}
    assert understood(grammar, "auf zehn").slots == {"level": 10}


def test_on_and_off_are_words(grammar_of):
    text = "language: no\nintents:\n\tSet: {data: [sentences: ['turn {state}']]}\nlists: {state: {values: [on, off]}}"
    assert understood(grammar_of(text), "turn off").slots == {"state": "off"}


def test_sentences_are_not_listed(grammar_of):
    lists = {"name": {"values": [f"lamp{number}" for number in range(500)]}}
    grammar = grammar_of(document("swap {name:a} {name:b} {name:c} (a;b;c;d;e;f;g;h)", lists=lists))
    assert len(grammar.words) < 10_000  # For 5e12 sentences


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (document("open {nmae}"), 'needs "nmae", which is not under lists. Did you mean "name"'),
        (document("open <door>"), "not under expansion_rules"),
        (document("open [the door"), "is not in hassil's format"),
        (document("<a>", expansion_rules={"a": "very <a>"}), "refers to itself"),
        (document("{0..1000000:n}"), "range of over"),
        (document("{n}", lists={"n": {"values": [1]}}), "quotes around numbers"),
        ({"intents": {}}, "lacks the key 'language'"),
        ("intents: [", r"intents.yaml:\d: not valid YAML"),
    ],
)
def test_a_mistake_is_named(grammar_of, content, message):
    with pytest.raises(InputError, match=message):
        grammar_of(content)


def test_the_manuals_templates_are_read(grammar_of):
    page = (Path(__file__).parents[2] / "docs/voice.md").read_text()
    grammar = grammar_of(page.split("```yml\n")[1].split("```")[0])
    assert understood(grammar, "switch on the tv please") == ({"name": "media_player.tv"}, "HassTurnOn")
