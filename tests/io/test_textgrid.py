"""TextGrids, against praatio's reader and files written by hand."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from praatio import textgrid

from asrkit.corpora.tiers import choose_turns
from asrkit.io.labels.intervals import Interval, Tier
from asrkit.io.labels.textgrid import format_textgrid, read_textgrid, read_tiers
from asrkit.runtime.errors import InputError

HEAD = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n'
ONE_TIER = HEAD + '1\n"IntervalTier"\n"words"\n0\n2\n2\n0\n1.5\n"yes"\n1.5\n2\n""\n'

times = st.integers(-5, 300).map(lambda k: k / 100) | st.floats(0, 3)
intervals = st.builds(Interval, st.text('ab"\u0283', min_size=1, max_size=3), times, times)


def saved(folder, content):
    path = folder / "a.TextGrid"
    path.write_text(content, encoding="utf-8")
    return path


@given(st.lists(intervals, max_size=12), st.floats(0, 4))
def test_any_intervals_give_a_grid_that_praat_accepts_with_every_label(tmp_path, items, duration):
    path = saved(tmp_path, format_textgrid({"ann - words": items, "empty": []}, duration))
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=True, reportingMode="error")
    for tier in grid.tiers:
        assert tier.entries[0].start == 0
        assert tier.entries[-1].end == grid.maxTimestamp
        assert all(entry.start < entry.end for entry in tier.entries)
        assert all(before.end == after.start for before, after in pairwise(tier.entries))
    read = read_tiers(path)[0].intervals
    assert sorted(item.label for item in read) == sorted(item.label for item in items)


def test_overlapping_speech_keeps_its_times_on_a_further_tier(tmp_path):
    items = [Interval("a", 0, 2), Interval("b", 1, 3), Interval("c", 1.99, 4)]
    path = saved(tmp_path, format_textgrid({"words": items}, 5))
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    entries = {tier.name: list(map(tuple, tier.entries)) for tier in grid.tiers}
    assert entries == {"words": [(0, 2, "a"), (2, 4, "c")], "words (overlap 1)": [(1, 3, "b")]}
    assert read_textgrid(path) == {"words": [*items[:2], Interval("c", 2, 4)]}


def test_numpy_times_and_quotes_in_a_tiers_name(tmp_path):
    tiers = {'"Al" - words': [Interval("a", np.float32(0.5), np.float64(1.25))]}
    assert read_textgrid(saved(tmp_path, format_textgrid(tiers, np.float64(2.5)))) == tiers


def test_the_tiers_of_each_speaker_are_found():
    ann = [Interval("a", 0, 1)]
    bob = [Interval("b", 0, 1)]
    tiers = [Tier("ann - words", ann), Tier("ann - phones", []), Tier("bob - Words", bob), Tier("notes", [])]
    assert choose_turns(tiers, None, Path("a")) == {"ann": ann, "bob": bob}
    assert choose_turns(tiers, "bob - words", Path("a")) == {"bob": bob}


@pytest.mark.parametrize("content", [ONE_TIER, format_textgrid({"words": [Interval("yes", 0, 1.5)]}, 2)])
@pytest.mark.parametrize(
    "save", [str.strip, lambda text: text.replace("\n", "\r\n\n"), lambda text: text.replace("\n\n", "\n")]
)
def test_blank_lines_and_the_last_line_end_do_not_matter(tmp_path, content, save):
    content = content.replace('""', '"no"')
    assert read_textgrid(saved(tmp_path, save(content))) == {"words": [("yes", 0, 1.5, None), ("no", 1.5, 2, None)]}


@pytest.mark.parametrize("key", ["number", "time"])
def test_a_point_tier_is_passed_over(tmp_path, key):
    points = (
        f'item [2]:\nclass = "TextTier"\nname = "t"\nxmin = 0\nxmax = 2\npoints: size = 1\npoints [1]:\n{key} = 1\n'
    )
    content = format_textgrid({"words": []}, 2).replace("size = 1", "size = 2", 1) + points + 'mark = "H*"'
    assert read_textgrid(saved(tmp_path, content)) == {"words": []}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ONE_TIER[:-4], "more or fewer"),
        (ONE_TIER[:90], "not a complete"),
        (ONE_TIER + '2\n3\n"more"\n', "more or fewer"),
        (ONE_TIER.replace("1.5", "1,5"), "with a point for decimals"),
        (format_textgrid({"w": [Interval("a", 0, 1)]}, 1).replace("xmin = 0", "xmin = -0.5"), "before time 0"),
        (ONE_TIER.replace("0\n1.5", "1.5\n0"), "from 1.5 to 0"),
        (ONE_TIER.replace('"TextGrid"', '"Pitch"'), "not a TextGrid"),
        ("ooBinaryFile\x08TextGrid\0\0", "binary form"),
    ],
)
def test_a_broken_grid_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_textgrid(saved(tmp_path, content))
