"""Label files with the quotes and escapes that Praat and HTK write."""

from asrkit.io.htk.mlf import read_mlf
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import read_textgrid


def test_short_textgrid_with_ipa_quotes_and_a_point_tier(saved):
    text = 'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n2\n<exists>\n2\n'
    text += '"TextTier"\n"tones"\n0\n2\n1\n0.5\n"H*"\n'
    text += '"IntervalTier"\n"words"\n0\n2\n2\n0\n1.5\n"\u0283 ""item [2]:"""\n1.5\n2\n""\n'
    assert read_textgrid(saved(text.encode("utf-16"))) == {"words": [Interval('\u0283 "item [2]:"', 0, 1.5)]}


def test_mlf_quotes_and_escapes(saved):
    text = '#!MLF!#\n"*/a b.lab"\n0 1000000 \'EM -3.5\n"two words"\n\\\'TIS\ncaf\\303\\251\n///\nother\n.\n'
    assert read_mlf(saved(text)) == {
        "a b": [Interval("'EM", 0, 0.1), Interval("two words", 0, 0), Interval("'TIS", 0, 0), Interval("café", 0, 0)]
    }
