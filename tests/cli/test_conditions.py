"""A flag that cannot take effect is a usage error, and the same value in a configuration file is not."""

import re

import pytest

from asrkit.cli.commands import all_commands
from asrkit.cli.conditions import ANYWHERE, NO_EFFECT


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train-svm frames out --like svm --c 4", "--c has no effect with --like"),
        ("train-svm frames out --like svm --gamma 0.1", "--gamma has no effect with --like"),
        ("train-svm frames out --basis basis --kernel linear", "--kernel has no effect with --basis"),
        ("train-svm frames out --degree 3", "--degree has no effect without --kernel polynomial"),
        ("train-svm frames out --solver smo --max-core 9", "--max-core has no effect without --solver cvm or bvm"),
        ("train-triphones svm frames out --gamma 1", "--gamma has no effect where the kernel is that of MODEL"),
        ("train-triphones svm frames out --no-multi-rule", "--multi-rule has no effect with --combine shared"),
        ("refine svm feats/train ali out --epochs 0 --margin 1", "--margin has no effect with --epochs 0"),
        ("tie svm out --threshold 0.8 --map m", "--map has no effect without --dev"),
        ("transcribe final data/test --overwrite", "--overwrite has no effect without --output-dir"),
    ],
)
def test_a_flag_with_no_effect_is_refused(sh, here, line, message):
    assert message in sh(line, status=2).err
    assert not (here / "out").exists()


def test_a_configuration_can_meet_a_condition_and_is_not_held_to_one(sh, here):
    (here / "c.yaml").write_text("dataset: {lda: 8, hard-share: 0.2}")
    assert "8 dimensions" in sh("dataset feats/train ali out --cap 20 --lda-shrinkage 0.3 --config c.yaml").out


@pytest.mark.parametrize("name", NO_EFFECT)
def test_every_rule_names_flags_of_its_command(name):
    own = {flag.removeprefix("--") for parameter in all_commands()[name].params for flag in parameter.opts}
    for condition, flags in NO_EFFECT[name].items():
        assert {*flags.split(), *re.findall(r"--([a-z-]+)", condition)} <= own


@pytest.mark.parametrize("condition", ANYWHERE)
def test_every_shared_rule_applies_to_some_command(condition):
    named = {*ANYWHERE[condition].split(), *re.findall(r"--([a-z-]+)", condition)}
    flags = [{one.opts[0].removeprefix("--") for one in command.params} for command in all_commands().values()]
    assert any(named <= own for own in flags)
