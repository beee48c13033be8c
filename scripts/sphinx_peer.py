"""Train and test CMU Sphinx on a recipe's own data: tied triphones, with sphinxtrain's defaults.

As our systems are, it is trained without dev to choose the language weight, and then on the full set. It needs Debian's
packages sphinxtrain, pocketsphinx and sphinxbase-utils.
"""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import soundfile
from measuring import Results, score, write_data

from asrkit.audio import read_audio
from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.io.options import AudioOptions
from asrkit.lexicon.lexicon import SILENCE, Lexicon, read_lexicon

_RATE = 16000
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


@dataclass(frozen=True)
class Task:
    """A folder in sphinxtrain's layout, which trains on one set and decodes another."""

    folder: Path
    tied_states: int
    test: list[Utterance]

    def train(self, utterances: list[Utterance], lexicon: Lexicon, lm: Path) -> None:
        for name in ("etc", "bin", "wav"):
            (self.folder / name).mkdir(parents=True)
        for program in (*_PROGRAMS.iterdir(), *(Path(str(shutil.which(tool))) for tool in _TOOLS)):
            (self.folder / "bin" / program.name).symlink_to(program)
        shutil.copy(installation() / "etc/feat.params", self.folder / "etc")
        self._write_language(lexicon, lm)
        self._write_set("train", utterances)
        self._write_set("test", self.test)
        self._configure(_LANGUAGE_WEIGHTS[0])
        for step, script in _TRAINING_STEPS.items():
            self._run(f"{step}/{script}.pl")

    def decode(self, language_weight: int) -> str:
        """Lines of a name and the words heard."""
        self._configure(language_weight)
        self._run("decode/slave.pl")
        return re.sub(r"(?m)^(.*)\(([^\s)]+).*\)$", r"\2 \1", (self.folder / f"result/{_NAME}.match").read_text())

    def _write(self, suffix: str, lines: list[str]) -> None:
        (self.folder / "etc" / f"{_NAME}{suffix}").write_text("".join(f"{line}\n" for line in lines))

    def _write_language(self, lexicon: Lexicon, lm: Path) -> None:
        self._write(".dic", sphinx_dictionary(lexicon))
        self._write(".phone", sorted(lexicon.phones))
        self._write(".filler", [f"{marker} {SILENCE}" for marker in ("<s>", "</s>", "<sil>")])
        # Sphinx reads the header's counts only if they have no spaces.
        self._write(".lm", [re.sub(r"(?m)^ngram\s+(\d+)\s*=\s*", r"ngram \1=", lm.read_text())])

    def _write_set(self, name: str, utterances: list[Utterance]) -> None:
        for utterance in utterances:
            samples = read_audio(utterance.source, _RATE, AudioOptions()).samples
            soundfile.write(self.folder / f"wav/{utterance.name}.wav", samples, _RATE, "PCM_16")
        self._write(f"_{name}.fileids", [one.name for one in utterances])
        sentences = [f"<s> {' '.join(one.words or ())} </s> ({one.name})" for one in utterances]
        self._write(f"_{name}.transcription", sentences)

    def _configure(self, language_weight: int) -> None:
        settings = {
            "CFG_DB_NAME": _NAME,
            "CFG_BASE_DIR": self.folder,
            "CFG_SPHINXTRAIN_DIR": installation(),
            "CFG_SCRIPT_DIR": installation() / "scripts",
            "CFG_BIN_DIR": self.folder / "bin",
            "CFG_N_TIED_STATES": self.tied_states,
            "DEC_CFG_LANGUAGEMODEL": self.folder / f"etc/{_NAME}.lm",
            "DEC_CFG_LANGUAGEWEIGHT": language_weight,
        }
        lines = (installation() / "etc/sphinx_train.cfg").read_text().splitlines()
        for number, line in enumerate(lines):
            name = line.partition("=")[0].strip().removeprefix("$")
            if name in settings:
                lines[number] = f"${name} = '{settings[name]}';"
        (self.folder / "etc/sphinx_train.cfg").write_text("\n".join(lines) + "\n")

    def _run(self, script: str) -> None:
        environment = os.environ | {"PERL_USE_UNSAFE_INC": "1"}  # Its scripts load the configuration from here.
        command = ["perl", str(installation() / "scripts" / script)]
        with (self.folder / "log").open("a") as log:
            if subprocess.run(command, cwd=self.folder, env=environment, stdout=log, stderr=log).returncode:
                sys.exit(f"error: sphinxtrain's {script} failed. See {self.folder / 'log'}.")


def measure(data: Path, work: Path, dev_lm: Path, tied_states: int) -> Results:
    """The errors on the test set. The acoustic model is left as `work`/model."""
    lexicon = read_lexicon(data / "lexicon.txt")
    dev = read_data(data / "dev")
    trial = Task(work / "trial", tied_states, dev[:: 1 + len(dev) // _MOST_DEV_UTTERANCES])
    trial.train(read_data(data / "train"), lexicon, dev_lm)
    tuned_on = write_data(work / "dev", trial.test)
    weight = min(_LANGUAGE_WEIGHTS, key=lambda weight: score(tuned_on, trial.decode(weight))["wer"])

    final = Task(work / "full", tied_states, read_data(data / "test"))
    final.train(read_data(data / "full"), lexicon, data / "lm.arpa")
    (work / "model").symlink_to(final.folder / f"model_parameters/{_NAME}.cd_cont_{tied_states}")
    scored = score(data / "test", final.decode(weight))
    return {"wer": scored["wer"], "interval": scored["interval"], "language_weight": weight}
