"""Train and test CMU Sphinx on a recipe's own data: tied triphones, with sphinxtrain's defaults.

As our systems are, it is trained without dev to choose the language weight, and then on the full set. It needs Debian's
packages sphinxtrain, pocketsphinx and sphinxbase-utils.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import soundfile
from measuring import RATE, Results, samples_of, score, write_data

from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.lexicon.lexicon import SILENCE, Lexicon, read_lexicon

_NAME = "corpus"
_LANGUAGE_WEIGHTS = (7, 10, 13, 16)
_MOST_DEV_UTTERANCES = 160
_PROGRAMS = Path("/usr/lib/sphinxtrain")
_TOOLS = ("sphinx_fe", "pocketsphinx_batch")
_TRAINING_STEPS = {
    "000.comp_feat": "slave_feat",
    "20.ci_hmm": "slave_convg",
    "30.cd_hmm_untied": "slave_convg",
    "40.buildtrees": "slave.treebuilder",
    "45.prunetree": "slave.state-tying",
    "50.cd_hmm_tied": "slave_convg",
}


def installation() -> Path:
    homes = list(Path("/usr/lib").glob("*/sphinxtrain"))
    if not homes or not all(map(shutil.which, _TOOLS)):
        sys.exit("error: CMU Sphinx is missing. Install sphinxtrain, pocketsphinx and sphinxbase-utils.")
    return homes[0]


def sphinx_dictionary(lexicon: Lexicon) -> list[str]:
    lines = []
    for word, variants in lexicon.entries.items():
        names = [word, *(f"{word}({number})" for number in range(2, len(variants) + 1))]
        lines += [" ".join([name, *phones]) for name, phones in zip(names, variants)]
    return lines


def train(folder: Path, sets: dict[str, list[Utterance]], lexicon: Lexicon, lm: Path, tied_states: int) -> None:
    """Lay `folder` out as sphinxtrain wants it, with the sets train and test, and train there."""
    for name in ("etc", "bin", "wav"):
        (folder / name).mkdir(parents=True)
    for program in (*_PROGRAMS.iterdir(), *(Path(str(shutil.which(tool))) for tool in _TOOLS)):
        (folder / "bin" / program.name).symlink_to(program)
    for name in ("feat.params", "sphinx_train.cfg"):
        shutil.copyfile(installation() / "etc" / name, folder / "etc" / name)
    files = {
        ".dic": sphinx_dictionary(lexicon),
        ".phone": sorted(lexicon.phones),
        ".filler": [f"{marker} {SILENCE}" for marker in ("<s>", "</s>", "<sil>")],
        # Sphinx reads the header's counts only if they have no spaces.
        ".lm": [re.sub(r"(?m)^ngram\s+(\d+)\s*=\s*", r"ngram \1=", lm.read_text())],
    }
    for name, own in sets.items():
        files[f"_{name}.fileids"] = [one.name for one in own]
        files[f"_{name}.transcription"] = [f"<s> {' '.join(one.words or ())} </s> ({one.name})" for one in own]
        for one in own:
            soundfile.write(folder / f"wav/{one.name}.wav", samples_of(one), RATE, "PCM_16")
    for suffix, lines in files.items():
        (folder / f"etc/{_NAME}{suffix}").write_text("".join(f"{line}\n" for line in lines))
    _configure(folder, CFG_DB_NAME=_NAME, CFG_BASE_DIR=folder, CFG_BIN_DIR=folder / "bin")
    _configure(folder, CFG_SPHINXTRAIN_DIR=installation(), CFG_SCRIPT_DIR=installation() / "scripts")
    _configure(folder, CFG_N_TIED_STATES=tied_states, DEC_CFG_LANGUAGEMODEL=folder / f"etc/{_NAME}.lm")
    for step, script in _TRAINING_STEPS.items():
        _run(folder, f"{step}/{script}.pl")


def decode(folder: Path, language_weight: int) -> str:
    """Lines of a name and the words heard."""
    _configure(folder, DEC_CFG_LANGUAGEWEIGHT=language_weight)
    _run(folder, "decode/slave.pl")
    return re.sub(r"(?m)^(.*)\(([^\s)]+).*\)$", r"\2 \1", (folder / f"result/{_NAME}.match").read_text())


def _configure(folder: Path, **settings: object) -> None:
    path = folder / "etc/sphinx_train.cfg"
    assignment = rf"(?m)^[ \t]*\$({'|'.join(settings)})\s*=.*"
    path.write_text(re.sub(assignment, lambda line: f"${line[1]} = '{settings[line[1]]}';", path.read_text()))


def _run(folder: Path, script: str) -> None:
    environment = os.environ | {"PERL_USE_UNSAFE_INC": "1"}  # Its scripts load the configuration from here.
    command = ["perl", str(installation() / "scripts" / script)]
    with (folder / "log").open("a") as log:
        if subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log).returncode:
            sys.exit(f"error: sphinxtrain's {script} failed. See {folder / 'log'}.")


def measure(data: Path, work: Path, dev_lm: Path, tied_states: int) -> Results:
    """The errors on the test set. The acoustic model is left as `work`/model."""
    lexicon = read_lexicon(data / "lexicon.txt")
    dev = read_data(data / "dev")
    dev = dev[:: 1 + len(dev) // _MOST_DEV_UTTERANCES]
    train(work / "trial", {"train": read_data(data / "train"), "test": dev}, lexicon, dev_lm, tied_states)
    tuned_on = write_data(work / "dev", dev)
    weight = min(_LANGUAGE_WEIGHTS, key=lambda weight: score(tuned_on, decode(work / "trial", weight))["wer"])

    sets = {"train": read_data(data / "full"), "test": read_data(data / "test")}
    train(work / "full", sets, lexicon, data / "lm.arpa", tied_states)
    (work / "model").symlink_to(work / f"full/model_parameters/{_NAME}.cd_cont_{tied_states}")
    scored = score(data / "test", decode(work / "full", weight))
    return {"wer": scored["wer"], "interval": scored["interval"], "language_weight": weight}
