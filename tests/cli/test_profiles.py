"""Misspelt profiles are refused, and those that a recipe declares are not."""

from pathlib import Path

import pytest


@pytest.fixture
def complaint(cli, tmp_path, monkeypatch):
    """Run `train-lm` with a profile and the contents of some configuration files, and return what it complains of."""
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("one two\ntwo one\n")

    def run(profile, *contents, status=0):
        flags = ["--quiet", "--profile", profile]
        for number, content in enumerate(contents):
            Path(f"{number}.yaml").write_text(content)
            flags += ["--config", f"{number}.yaml"]
        return cli("train-lm", "text", "lm", *flags, status=status).err

    return run


def test_an_unknown_profile_is_named_with_the_nearest(complaint):
    said = complaint("unigarm", "train-lm/unigram: {order: 1}\ntrain-lm/large: {order: 4}", status=2)
    assert said == 'error: no configuration file has the profile "unigarm". Did you mean "unigram"?\n'
    assert not Path("lm").exists()


def test_a_profile_without_any_configuration_is_reported(complaint):
    assert 'Give a --config with a section "train-lm/small"' in complaint("small", status=2)


@pytest.mark.parametrize("content", ["profiles: [gmm, svm]", "profiles: gmm, svm", "decode/svm: {beam: 9}", "tie/svm:"])
def test_a_profile_that_is_declared_or_has_any_section_is_known(complaint, content):
    assert complaint("svm", content, "train-lm: {order: 2}") == ""


def test_a_section_for_an_undeclared_profile_is_reported(complaint):
    recipe = "profiles: [gmm, compact]"
    own = "decode: {beam: 9}\ntune/compcat: {beam: 9}"
    expected = 'error: 1.yaml:2: "compcat" is not in the list `profiles`. Did you mean "compact"?\n'
    assert complaint("compact", recipe, own, status=2) == expected
    assert complaint("compcat", recipe, own, "profiles: [compcat]") == ""


def test_profiles_must_be_a_list_of_names(complaint):
    assert '0.yaml:1: "profiles" is not a list of names' in complaint("svm", "profiles: {svm: {order: 1}}", status=1)
