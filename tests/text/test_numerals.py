import pytest

from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon
from asrkit.text.readings import chained, parts_of
from asrkit.text.tokens import Token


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
    assert set(said.split("; ")) <= {" ".join(reading) for reading in Token(numeral, numeral).readings}


def can_say(parts, words):
    if not parts:
        return not words
    return any(words[: len(own)] == own and can_say(parts[1:], words[len(own) :]) for own in parts[0])


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("$5 million", "five million dollars"),
        ("£2.5bn", "two point five billion pounds"),
        ("$1.50", "a dollar fifty"),
        ("5 €", "five euros"),
        ("20cm", "twenty centimeters"),
        ("1 ft", "one foot"),
        ("60km/h", "sixty kilometers per hour"),
        ("-5°C", "minus five degrees celsius"),
        ("70 °F", "seventy degrees fahrenheit"),
        ("5'11", "five foot eleven"),
        ("KT4672913", "k t four six seven two nine one three"),
        ("555-0199", "five five five oh one double nine"),
        ("1914\u201318", "nineteen fourteen to eighteen"),
        ("10-20%", "ten to twenty percent"),
        ("'60s", "sixties"),
        ("3/4", "three quarters"),
        ("2½", "two and a half"),
        ("1 1/2", "one and a half"),
        ("24/7", "twenty four seven"),
        ("3x4", "three by four"),
        ("1.2.3", "one point two point three"),
        ("5/2/1965", "may second nineteen sixty five; the fifth of february nineteen sixty five"),
        ("Jan 3", "january third"),
        ("3 May", "the third of may"),
        ("14:30", "fourteen thirty; half past two"),
        ("#1", "number one"),
        ("No 5", "number five"),
        ("Chapter XXXIII", "chapter thirty three"),
        ("Elizabeth I", "elizabeth the first"),
        ("GMEF", "g m e f"),
        ("PDFs", "p d f's"),
        ("U.S.A", "u s a"),
        ("R&D", "r and d"),
        ("ann@example.org", "ann at example dot org"),
        ("St Paul", "saint paul"),
        ("e.g", "for example"),
    ],
)
def test_a_text_can_be_said_as_people_read_it(written, said):
    row = ["", *written.split(), ""]
    parts = [part for before, word, after in zip(row, row[1:], row[2:]) for part in parts_of(word, before, after)]
    parts = [[[word.lower() for word in reading] for reading in part] for part in parts]
    assert [text for text in said.split("; ") if not can_say(parts, text.split())] == []


@pytest.mark.parametrize(
    ("before", "word"), [("and", "I"), ("live", "in"), ("say", "no"), ("a", "mix"), ("", "million")]
)
def test_a_plain_word_has_no_other_reading(before, word):
    assert chained(*parts_of(word, before, "here")) == [[word]]


@pytest.mark.parametrize("token", ["five", "\N{ARABIC-INDIC DIGIT THREE}", "9" * 5000])
def test_other_forms_are_read_as_they_stand(token):
    assert Token(token, token).readings == [[token]]


def test_only_readings_that_the_lexicon_can_say_are_kept():
    lexicon = Lexicon.of([("ONE", ["w", "n"]), ("FIVE", ["f", "v"]), ("FIVE", ["f"])])
    assert Proposer(lexicon).propose(["15", "16"]).format() == "15 w n f v\n15 w n f\n15 w n SIL f v\n"
