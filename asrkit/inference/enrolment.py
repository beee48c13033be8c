"""Making the templates of commands from their takes, and the scale of scores from those takes alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from asrkit.audio import attempt, read_audio
from asrkit.corpora.files import recordings, users_files
from asrkit.features.augment import Environment
from asrkit.features.cmvn import CmvnStats
from asrkit.features.frames import samples_per_frame, to_seconds
from asrkit.features.frontend import FrontEnd
from asrkit.features.vad import band_powers
from asrkit.inference import enrolled
from asrkit.inference.enrolled import LONGEST_PHRASE, Enrolled, Isolated, contrast, unit_rows, warp
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, grouped, offsets_of
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.text.characters import plain_typography

_SPEEDS = (0.94, 1.06)
_BACKWARDS = 5
_MOST_TAKES = 2000
_SHORTEST_TAKE = 16  # Frames. Anything shorter is a click.
_LEAST_OTHER = 0.25  # A few commands are further apart than the nearest of all the words that may be said.
# On the scale of `Enrolled.best`
_BAD = 0.15
_ALIKE = 0.55


class _Take(NamedTuple):
    """`copies` has its frames, and then those of each copy at another speed and in a simulated room."""

    command: str
    path: Path
    samples: FloatArray
    copies: list[FloatArray]


def enrol(paths: Sequence[Path], extractor: Isolated, reading: AudioOptions, executor: Executor) -> Enrolled:
    """`paths` are those of `takes_in`."""
    folder = paths[0].parents[1]
    takes = []
    for take in executor.map(partial(attempt, _read_take, extractor), reading, paths, "Enrolling"):
        if isinstance(take, InputError):
            log.warning("%s It is left out.", take)
        else:
            takes.append(take)
    if lost := sorted({path.parent for path in paths} - {take.path.parent for take in takes}):
        raise InputError(f"{listing(map(str, lost))}: has no usable take. Record the command again.")
    backwards = [extractor.of_phrase(take.samples[::-1]) for take in takes[:: -(-len(takes) // _BACKWARDS)]]
    heard = np.vstack([*(take.copies[0] for take in takes), *backwards])
    moments = np.stack([heard.mean(axis=0), heard.std(axis=0) + np.float32(1e-6)])
    front_end = FrontEnd(extractor.encoder, "none", False, CmvnStats.unit(extractor.encoder.dimensions))
    rows = {take.path: [unit_rows(copy, moments) for copy in take.copies] for take in takes}
    groups = grouped((take.command, take.path) for take in takes)
    if len(groups) == len(takes):
        raise InputError(f"{folder}: has only one usable take of each command. Record each three times.")

    def template(group: Sequence[Path]) -> FloatArray:
        return _average([copy for path in group for copy in rows[path]])

    def with_templates(groups: dict[str, list[Path]]) -> Enrolled:
        templates = [*map(template, groups.values()), *(unit_rows(frames, moments) for frames in backwards)]
        return Enrolled(front_end, moments, list(groups), np.vstack(templates), offsets_of(list(map(len, templates))))

    # Each take is scored as a later one would be: by a template of its siblings, and as if its command were unknown.
    trial = with_templates(groups)
    as_own: dict[Path, float] = {}
    as_other = []
    mistaken: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for command, path, samples, _ in takes:
        loud = enrolled.loud_rows(band_powers(samples, extractor.rate))
        similarities = trial.similarities(rows[path][0], loud)
        rivals = np.delete(similarities, trial.commands.index(command))
        as_other.append(contrast(rivals.max(), np.sort(rivals)[:-1]))
        if siblings := [sibling for sibling in groups[command] if sibling != path]:
            as_own[path] = contrast(warp(rows[path][0] @ template(siblings).T, *loud)[0], rivals)
        for rival, similarity in zip(groups, similarities):
            if rival != command:
                mistaken[min(command, rival), max(command, rival)].append(contrast(similarity, rivals))
    own = float(np.median(list(as_own.values())))
    other = max(float(np.median(as_other)), _LEAST_OTHER)
    if own <= other:
        raise InputError(f"{folder}: takes are no nearer to those in their own folder than to others. Sort them again.")

    for pair, scores in mistaken.items():
        if np.median(scores) > other + _ALIKE * (own - other):
            log.warning('"%s" and "%s" sound alike. Say one of them in other words.', *pair)
    bad = {path for path, score in as_own.items() if score < other + _BAD * (own - other)}
    return replace(with_templates({name: _good(group, bad) for name, group in groups.items()}), own=own, other=other)


def takes_in(folder: Path) -> list[Path]:
    paths = recordings(users_files(folder)) if folder.is_dir() else []
    placed = [path for path in paths if path.parent.parent == folder.absolute()]
    if not 0 < len(placed) <= _MOST_TAKES:
        raise InputError(
            f"{folder}: has {len(placed)} recordings in folders directly below it. "
            f"Give a folder for each command, named after it, with three takes. The most in all is {_MOST_TAKES}."
        )
    if misplaced := sorted(set(paths) - set(placed)):
        log.warning("these are not in a command's own folder, and are left out: %s", listing(map(str, misplaced)))
    return placed


def _read_take(extractor: Isolated, reading: AudioOptions, path: Path) -> _Take:
    """Of several sounds in the file, the take is the one with the most energy."""
    recording, rate = read_audio(path, extractor.rate, reading)
    hop = samples_per_frame(rate)
    sounds = [recording[part.start * hop : part.stop * hop] for part in enrolled.phrases_in(recording, rate)]
    sounds = [sound for sound in sounds if len(sound) >= _SHORTEST_TAKE * hop]
    if not sounds:
        raise InputError(f"{path}: has no speech. Record it again.")
    samples, *others = sorted(sounds, key=lambda sound: -(sound @ sound))
    if len(samples) > LONGEST_PHRASE * hop:
        raise InputError(f"{path}: has over {to_seconds(LONGEST_PHRASE):g} s of sound. Record only the command.")
    if others and others[0] @ others[0] > samples @ samples / 10:
        log.warning("%s has a pause, and only its loudest part is used. Say the command once, in one breath.", path)
    rng = np.random.default_rng(len(samples))
    room = Environment(rate, sounds=[], voices=[])
    copies = [samples, *(room.around(soxr.resample(samples, rate * speed, rate), rng) for speed in _SPEEDS)]
    command = " ".join(plain_typography(path.parent.name).split())
    return _Take(command, path, samples, [extractor.of_phrase(copy) for copy in copies])


def _good(group: list[Path], bad: set[Path]) -> list[Path]:
    """Of one command's takes. If no two of them agree, nothing tells which to leave out."""
    good = [path for path in group if path not in bad]
    if len(good) < 2:
        log.warning("%s: has no two takes that sound the same. Record the command three times.", group[0].parent)
        return group
    for path in sorted(bad.intersection(group)):
        log.warning("%s: is unlike the command's other takes, and is left out. Record it again.", path)
    return good


def _average(examples: Sequence[FloatArray]) -> FloatArray:
    """The mean of unit rows [T, D] once each is warped to the example of median length, and then to that mean."""
    template = sorted(examples, key=len)[len(examples) // 2]
    for _ in range(2):
        total = np.sum([rows[warp(rows @ template.T, 0, len(rows) - 1)[1]] for rows in examples], axis=0)
        template = enrolled.unit(total)
    return template
