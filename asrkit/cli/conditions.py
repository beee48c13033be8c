"""Flags that take effect only under some conditions. Giving one where it has none is a usage error.

Values in a configuration file are not checked, since one section serves every run of a command in a recipe, with and
without --like. Nor are limits on resources, such as --jobs and --cache-mb, which a run may simply not need.
"""

from collections.abc import Collection, Mapping
from typing import Any

from asrkit.runtime.errors import UsageError

_KERNEL_FLAGS = "kernel gamma relative-gamma degree coef0"
_DATASET_FLAGS = "context cap balance folds lda lda-shrinkage lda-contexts states-per-phone"
_COST_FLAGS = "c search search-pairs"
_GRID_FLAGS = "criterion prior-exponents transition-scales"
_SEARCH_FLAGS = "beam word-beam last-phone-beam max-active frame-step boundary-step optional-silence selection filler"
_PAIR_TREE_FLAGS = "min-gain confusable max-pairs multi-rule"
_SHARED_TREE_FLAGS = "min-separability context-weight"
_TREE_FLAGS = "questions combine word-positions min-occupancy max-leaves train-cap eval-cap max-questions"

# A condition, as the error states it, and the flags that have no effect under it in any command that has its flag.
ANYWHERE = {
    "without --kernel polynomial": "degree coef0",
    "with --kernel linear": "gamma relative-gamma",
    "with --gamma": "relative-gamma",
    "without --solver cvm or bvm": "max-core",
    "with --search per-pair": "search-pairs",
    "without --lda": "lda-shrinkage lda-contexts",
    "without --output-dir": "overwrite",
    "without --wake": "false-alarms",
    "with --text": "speech-tier",
}

# The same for particular commands. A condition that starts with "where" always holds.
NO_EFFECT: dict[str, dict[str, str]] = {
    "prepare": {"with --test": "test-share"},
    "lexicon": {"with --whole-words": "neighbours tones unused", "without --extend": "neighbours unused"},
    "add-noise": {"with --noise-file": "noise talkers", "without --noise babble": "talkers"},
    "convert": {
        "without --to alignment": "features lexicon",
        "without --to features": "cmvn",
        "without --to libsvm": "pair",
    },
    "train-gmm": {"with --like": "alignment iterations states-per-phone", "without --like": "further-iterations"},
    "dataset": {"with --like": "context lda lda-shrinkage lda-contexts", "without --hard-for": "hard-share"},
    "train-svm": {
        "with --like": f"basis {_KERNEL_FLAGS} {_COST_FLAGS} scheme coupling tie-below",
        "with --basis": _KERNEL_FLAGS,
        "with --scheme ovr": "coupling",
        "without --tie-below": "tie-sample min-frames max-rivals",
    },
    "tie": {
        "with --like": "dev threshold",
        "without --dev": f"lexicon lm map tuning {_GRID_FLAGS} {_SEARCH_FLAGS}",
        "with --tuning": _GRID_FLAGS,
    },
    "train-triphones": {
        "where the kernel is that of MODEL": _KERNEL_FLAGS,
        "with --like": f"{_TREE_FLAGS} {_PAIR_TREE_FLAGS} {_SHARED_TREE_FLAGS} {_COST_FLAGS}",
        "with --trees": f"like {_TREE_FLAGS} {_PAIR_TREE_FLAGS} min-separability {_COST_FLAGS}",
        "without --trees": "gaussians",
        "with --combine shared": _PAIR_TREE_FLAGS,
        "without --combine shared": _SHARED_TREE_FLAGS,
    },
    "refine": {"with --epochs 0": "offsets margin step-size scale max-frames seed"},
    "adapt": {"without --first-pass": "rounds repeat-share lm"},
    "rescore": {"with --like": "weight segmentation"},
    "train-assessor": {
        "with --measures adapted": f"{_DATASET_FLAGS} method size growing pruning {_KERNEL_FLAGS}",
        "where frames are drawn at random": "hard-share",
    },
    "listen": {"with --passage": "lm phrases wake false-alarms pause partials reject threshold"},
    "serve": {"where clients send the audio": "allow-pipes"},
    "timings": {"with --format json or textgrid or eaf or clips": "tier"},
    "spot": {"with --threshold": "false-alarms"},
}


def require_effect(command: str, typed: Collection[str], values: Mapping[str, Any]) -> None:
    """Refuse any of the `typed` flags that has no effect, given the `values` of all the command's flags."""
    for condition, flags in (NO_EFFECT.get(command, {}) | ANYWHERE).items():
        idle = [flag for flag in flags.split() if flag in typed]
        if idle and _holds(condition, values):
            raise UsageError(f"--{idle[0]} has no effect {condition}. Leave it out.")


def _holds(condition: str, values: Mapping[str, Any]) -> bool:
    preposition, flag, *choices = condition.replace("--", "").split()
    if preposition == "where" or flag not in values:
        return preposition == "where"
    is_set = str(values[flag]) in choices if choices else bool(values[flag])
    return is_set == (preposition == "with")
