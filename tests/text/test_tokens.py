"""Written text to tokens."""

from hypothesis import given
from hypothesis import strategies as st

from asrkit.text.orthography import Orthography
from asrkit.text.tokens import tokenise


def test_a_token_keeps_what_was_written_and_has_ways_of_being_said():
    tokens = tokenise(["'Go", "on,'", "[cough]", "-", "(-2%)\u2014yes."], Orthography())
    assert [(token.written, token.word, token.readings) for token in tokens] == [
        ("'Go", "Go", [["Go"]]),
        ("on,'", "on", [["on"]]),
        ("[cough]", "", [[]]),
        ("-", "", [[]]),
        ("(-2%)\u2014", "-2%", [["minus", "two", "percent"], ["negative", "two", "percent"]]),
        ("yes.", "yes", [["yes"]]),
    ]


@given(st.text("ab5 .,-'\"()[]*<>%\u2014\u2018\u2019\uff08\uff09", max_size=30))
def test_no_character_is_lost(text):
    tokens = tokenise(text.split(), Orthography())
    assert "".join(token.written.replace("_", "") for token in tokens) == text.replace(" ", "")
    assert all(token.word in token.written and token.readings for token in tokens)
