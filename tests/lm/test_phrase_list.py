"""Every word of a list of phrases is listened for."""

import pytest

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.phrase_list import phrase_grammar
from asrkit.runtime.errors import InputError

LEXICON = Lexicon.of((word, ["x"]) for word in ("play", "loud", "music"))


@pytest.mark.parametrize("marks", ["( )", "[ ]", "{ }", "< >", "(( ))", "* *", "++ ++", "\u3010 \u3011"])
def test_words_in_brackets_stay(marks):
    opening, closing = marks.split()
    grammar = phrase_grammar([f"play {opening}loud music{closing}!"], LEXICON, "list")
    assert set(grammar.vocabulary) == {"play", "loud", "music"}


def test_signs_stay_with_their_words_and_a_placeholder_is_named(caplog):
    grammar = phrase_grammar(["play (-5) & C++, 20%.", "[unk]"], LEXICON, "list")
    assert set(grammar.vocabulary) == {"play", "-5", "&", "C++", "20%"}
    assert "left out: [unk]" in caplog.text


@pytest.mark.parametrize("phrase", ["play (loud | music)", "play [loud|music]", "play(s)"])
def test_a_choice_is_refused(phrase):
    with pytest.raises(InputError, match="has a choice in parentheses"):
        phrase_grammar([phrase], LEXICON, "list")
