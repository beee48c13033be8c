"""Every word of a list of phrases is listened for."""

import pytest

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm import phrase_list
from asrkit.lm.phrase_list import phrase_grammar
from asrkit.runtime.errors import InputError

LEXICON = Lexicon.of((word, ["x"]) for word in ("play", "loud", "music"))


@pytest.mark.parametrize("marks", ["( )", "[ ]", "(( ))", "* *", "++ ++", "\u3010 \u3011"])
def test_words_in_brackets_stay(marks):
    opening, closing = marks.split()
    grammar = phrase_grammar([f"play {opening}loud music{closing}!"], LEXICON, "list")
    assert set(grammar.vocabulary) == {"play", "loud", "music"}


def test_signs_stay_with_their_words_and_a_placeholder_is_no_word():
    grammar = phrase_grammar(["play (-5) & C++, 20%.", "[unk]"], LEXICON, "list")
    assert set(grammar.vocabulary) == {"play", "-5", "&", "C++", "20%"}


@pytest.mark.parametrize(
    ("lines", "sentences"),
    [
        ('["play", "loud music", "[unk]"]', "play; loud music"),
        ('[\n"play",\n"loud music"\n]', "play; loud music"),
        ("play /1e-20/\nloud music/1.0/", "play; loud music"),
        ("play :2.0 #0.35 @PLAY\nloud music:-3", "play; loud music"),
        ("play\t10\nloud music,2.5", "play; loud music"),
        ("# Commands\nplay # at once", "play"),
        ("play 5\nplay 10:30\nplay 1,000", "play 5; play 10:30; play 1,000"),
        ("play (loud | soft) music", "play loud music; play soft music"),
        ("[please] play", "please play; play"),
        ("play [(loud|soft) music]", "play loud music; play soft music; play"),
        ("play(s)", "plays; play"),
        ("play | music on/off", "play; music on; music off"),
    ],
)
def test_other_engines_lists(monkeypatch, lines, sentences):
    monkeypatch.setattr(phrase_list, "sentence_grammar", lambda phrases, _: {" ".join(own) for own in phrases if own})
    assert phrase_grammar(lines.split("\n"), LEXICON, "list") == set(sentences.split("; "))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('{"phrases": ["play"]}', "JSON"),
        ('[{"value": "play", "boost": 2}]', "JSON"),
        ("play {song}", "slot"),
        ("play <song>", "rule"),
        ("play $song", "slot"),
        ("play 0.5\nmusic 0.25", "threshold"),
        ("(a|b) " * 40, "too many choices"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(lines, cause):
    with pytest.raises(InputError, match=cause):
        phrase_grammar(lines.split("\n"), LEXICON, "list")
