"""Time estimates, on a clock that the tests move by hand."""

import re
import sys

import pytest

from asrkit.runtime import progress


@pytest.fixture
def estimates(monkeypatch, capsys):
    """Track items that take the given seconds, and return each printed estimate over the time that was left."""

    def run(durations, costs=None):
        now = 0.0
        monkeypatch.setattr(progress, "monotonic", lambda: now)
        progress.log_to_stderr(quiet=False)
        for seconds in progress.track(durations, "Working", len(durations), costs):
            now += seconds
        lines = re.findall(r"Working: (\d+) of \d+, about (\d+):(\d+):(\d+) left", capsys.readouterr().err)
        return [(3600 * h + 60 * m + s) / sum(durations[done:]) for done, h, m, s in (map(int, one) for one in lines)]

    return run


@pytest.mark.parametrize(
    "durations",
    [
        [20] + [1] * 100,
        [1, 20] + [1] * 100,
        [1, 1, 1, 1, 1, 20] + [1] * 100,
        [30, 0, 0, 0] + [4, 0, 0, 0] * 50,
        [10] * 2 + [1] * 200,
        [600] + [300] * 50,
    ],
    ids=["compiles first", "compiles second", "compiles later", "four workers", "largest first", "hours"],
)
def test_a_slow_start_is_not_extrapolated(estimates, durations):
    ratios = estimates(durations)
    assert len(ratios) >= 4
    assert all(0.6 < ratio < 1.5 for ratio in ratios), ratios


def test_items_sorted_longest_first_are_weighed_by_their_costs(estimates):
    costs = [100] * 30 + [2] * 1000
    durations = [cost / 20 for cost in costs]
    assert estimates(durations)[0] > 10
    assert all(0.8 < ratio < 1.25 for ratio in estimates(durations, costs))


def test_a_bar_names_its_subject_as_plain_text(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress.log_to_stderr(quiet=False)
    with progress.logging_about("[/svm]/ali"):
        assert list(progress.track("abcde", "Aligning", 3)) == list("abcde")
    assert "[/svm]/ali: Aligning" in capsys.readouterr().err
