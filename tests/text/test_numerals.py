import pytest

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lexicon.proposals import Proposer
from asrkit.text.numerals import readings


@pytest.mark.parametrize(
    ("numeral", "said"),
    [
        ("0", "zero; oh"),
        ("40", "forty"),
        ("105", "one hundred five; a hundred and five; one oh five"),
        ("1984", "nineteen eighty four; one nine eight four"),
        ("2005", "two thousand and five; twenty oh five"),
        ("1900", "nineteen hundred"),
        ("3,200,014", "three million two hundred thousand fourteen"),
        ("007", "oh oh seven"),
        ("21ST", "twenty first"),
        ("30th", "thirtieth"),
        ("1990s", "nineteen nineties"),
        ("7:05", "seven oh five"),
        ("7:00pm", "seven p m; seven o'clock p m"),
        ("0.25", "zero point two five; point two five"),
        ("-3", "minus three"),
        ("2.5%", "two point five percent"),
        ("$1", "one dollar"),
        ("£5.50", "five fifty; five pounds and fifty pence"),
        ("mp3", "m p three"),
        ("5-minute", "five minute"),
    ],
)
def test_the_usual_readings_are_there(numeral, said):
    assert set(said.split("; ")) <= {" ".join(reading) for reading in readings(numeral)}


@pytest.mark.parametrize("token", ["five", "3/4", "1.2.3", "\N{ARABIC-INDIC DIGIT THREE}", "9" * 5000, "-"])
def test_other_forms_have_no_reading(token):
    assert readings(token) == []


def test_only_readings_that_the_lexicon_can_say_are_kept():
    lexicon = Lexicon.of([("ONE", ["w", "n"]), ("FIVE", ["f", "v"]), ("FIVE", ["f"])])
    assert Proposer(lexicon).propose(["15", "16"]).format() == "15 w n f v\n15 w n f\n15 w n SIL f v\n"
