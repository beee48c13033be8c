"""The YAML reader agrees with PyYAML's loaders, and refuses what is damaged or huge, quickly and in little memory."""

import string
import time
import tracemalloc

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from asrkit.cli.commands import all_commands
from asrkit.cli.settings import read_settings
from asrkit.io.yaml import read_yaml
from asrkit.runtime.errors import InputError

COMMANDS = {name: command.fields for name, command in all_commands().items()}
CONFIGURATION = """profiles: [gmm, svm]
decode: &search
  beam: 2e1
tune/svm:
  <<: *search
  prior-exponents: [0.2, "0.4"]
cluster: {kind: slurm, workers: 2, scheduler-options: {dashboard: No}}
"""
PIECES = [*"[]{}:,&*!|>'\"%@#?-~ \n\t\\", "<<: ", "*search", "&search ", "!!python/name:os.getcwd ", "---\n", "1e999"]

words = st.text(string.ascii_letters + string.digits + " -:#'\"é語", max_size=6)
trees = st.recursive(words, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "c.yaml"

    return save


@given(content=st.dictionaries(words, trees, max_size=3), flow=st.booleans())
def test_what_pyyaml_writes_is_read_back(saved, content, flow):
    assert read_yaml(saved(yaml.safe_dump(content, default_flow_style=flow, allow_unicode=True))) == content


def test_merges_agree_with_pyyaml(saved):
    text = "a: &a {x: a, y: a}\nb: &b {y: b, z: b}\nc: {<<: [*a, *b], x: c}\nd: {z: d, <<: *b}"
    assert read_yaml(saved(text)) == yaml.safe_load(text)


def test_settings_have_their_types(saved):
    values, cluster = read_settings([saved(CONFIGURATION)], COMMANDS, "tune", "svm")
    assert values == {"beam": 20.0, "prior_exponents": (0.2, 0.4)}
    assert cluster == {"kind": "slurm", "workers": 2, "scheduler_options": {"dashboard": False}}


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(CONFIGURATION)), st.integers(0, 8), st.sampled_from(PIECES)), max_size=3))
def test_a_damaged_configuration_is_read_or_refused_by_name(saved, edits):
    text = CONFIGURATION
    for start, lost, added in edits:
        text = text[:start] + added + text[start + lost :]
    path = saved(text)
    try:
        read_settings([path], COMMANDS, "tune", None)
    except InputError as error:
        assert str(error).startswith(f"{path}:")


def doubling(opening, closing):
    """Forty lines that stand for 2^40 entries."""
    lines = [f"a{n + 1}: &a{n + 1} {opening}*a{n}, *a{n}{closing}" for n in range(40)]
    return "\n".join(["a0: &a0 {key: value}", *lines])


REFUSED = {
    "aliases in lists": doubling("[", "]"),
    "aliases in merges": doubling("{<<: [", "]}"),
    "aliases of a long word": f"a: &a {'x' * 20_000}\nb: [{'*a, ' * 500}]",
    "a chain of aliases": "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(100)),
    "a list within itself": "a: &a [*a]",
    "a merge of itself": "a: &a {<<: *a}",
    "a merge of a word": "a: {<<: b}",
    "deep nesting": "- " * 5_000,
    "a large file": "a: [" + "b, " * 500_000 + "]",
    "an escape beyond Unicode": r'a: "\U00110000"',
    "a huge escape": r'a: "\UFFFFFFFF"',
    "a huge version": f"%YAML 1.{'1' * 5_000}\n---\na: b",
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_take_little_time_and_memory(saved, name):
    path = saved(REFUSED[name])
    start = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"c\.yaml"):
            read_yaml(path)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 100e6
    assert time.process_time() - start < 10


def test_a_section_may_have_several_merges(saved):
    text = "a: &a {x: a}\nb: &b {y: b}\nc:\n  <<: *a\n  <<: *b\n"
    assert read_yaml(saved(text))["c"] == {"x": "a", "y": "b"}
