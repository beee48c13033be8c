"""Find all of a data directory's problems at once, and drop what cannot be used."""

import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

from asrkit.audio import by_recording, read_utterances
from asrkit.io.kaldi.datadir import TABLES, Utterance, format_data, read_data
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.options import AudioOptions
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.runtime.staging import write_file

_SHORTEST_SECONDS = 0.03
_CHECKING_RATE = limits.SAMPLE_RATES[0]  # Only lengths matter, and few samples take little memory.


def validate(folder: Path, audio: AudioOptions, executor: Executor) -> tuple[list[Utterance], list[str]]:
    """The usable utterances, and a line for each problem."""
    problems: list[str] = []
    utterances = read_data(folder, problems.append)
    if (folder / "utt2spk").exists():
        speakers = read_rows(folder / "utt2spk", log.debug)  # Its own problems have been reported.
        names = {utterance.name for utterance in utterances}
        for name in sorted(speakers.keys() - names):
            problems.append(f'{speakers[name].where}: utterance "{name}" has no audio. Delete the line.')
        problems += [f'{folder}/utt2spk: "{name}" has no speaker. Add one.' for name in sorted(names - speakers.keys())]
    untranscribed = [one.name for one in utterances if one.words is None] if (folder / "text").exists() else []
    bad = dict.fromkeys(untranscribed, f"{folder}/text: has no transcript of it. Add one.")
    if not audio.allow_pipes and any(utterance.source.endswith("|") for utterance in utterances):
        raise InputError(f"{folder}/wav.scp: has shell commands. If you trust it, add --allow-pipes to run them.")
    for found in executor.map(_check_audio, audio, by_recording(utterances), "Checking audio"):
        bad |= found
    problems += [f'utterance "{name}": {reason}' for name, reason in sorted(bad.items())]
    return [utterance for utterance in utterances if utterance.name not in bad], problems


def _check_audio(options: AudioOptions, group: list[Utterance]) -> dict[str, str]:
    problems = {}
    for utterance, audio in read_utterances(group, _CHECKING_RATE, options):
        if isinstance(audio, InputError):
            problems[utterance.name] = str(audio)
        elif len(audio.samples) < _SHORTEST_SECONDS * audio.rate:
            problems[utterance.name] = f"{utterance.source}: is empty, or shorter than three frames. Record it again."
    return problems


def fix(folder: Path, usable: list[Utterance]) -> Path:
    """Rewrite the tables with only the usable utterances. Returns the new folder that holds the old tables."""
    if not usable:
        raise InputError(f"{folder}: has no usable utterance, so a fix would empty it. Correct its paths or audio.")
    candidates = (folder / f".backup-{number}" for number in count(1))
    backup = next(path for path in candidates if not path.exists())
    backup.mkdir()
    for name in (*TABLES, "spk2utt"):
        if (folder / name).exists():
            shutil.copy2(folder / name, backup / name)
    wav_scp = read_rows(folder / "wav.scp", log.debug)
    with_paths_as_written = [replace(u, source=wav_scp[u.recording or u.name].value) for u in usable]
    for name, content in format_data(with_paths_as_written).items():
        write_file(folder / name, content)
    return backup
