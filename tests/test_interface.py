"""All that a release offered is still there: commands, flags, YAML keys, recipe options and Python signatures."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RELEASES = sorted(ROOT.glob("tests/stored/interface-*.txt"))


def features(description):
    """The (subject, feature) pairs in what scripts/describe_interface.py prints."""
    lines = [line.split(":", 1) for line in description.splitlines()]
    return {(subject, feature) for subject, listed in lines for feature in listed.split()}


def describe(change=""):
    """The interface's features, after some Python has changed the package."""
    program = f"{change}\nimport runpy\nrunpy.run_path('scripts/describe_interface.py', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return features(done.stdout)


@pytest.fixture(scope="module")
def today():
    return describe()


def test_nothing_that_was_released_is_gone(today):
    assert RELEASES
    for release in RELEASES:
        assert sorted(features(release.read_text()) - today) == [], release.name


CHANGES = """
import asrkit, asrkit.cli.commands
commands = asrkit.cli.commands.all_commands()
commands["score"].params = [one for one in commands["score"].params if "--json" not in one.opts]
commands["align"].params += [one for one in commands["decode"].params if "--nbest" in one.opts]
asrkit.Recogniser.transcribe = lambda self, audio, rate, *, more=None: None
asrkit.Recogniser.more = lambda self: None
"""


def test_removals_are_noticed_and_additions_are_not(today):
    lost = today - describe(CHANGES)
    assert {feature for subject, feature in lost if subject == "asrkit score"} == {"--json"}
    assert {subject for subject, _ in lost} == {"asrkit score", "python Recogniser.transcribe()"}
    assert ("python Recogniser.transcribe()", "rate=None") in lost
