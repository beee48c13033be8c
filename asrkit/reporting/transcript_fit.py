"""Evidence that a recipe's transcripts do not belong to their audio."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.acoustic.alignments import Aligner, AlignmentSet
from asrkit.acoustic.fit import outliers
from asrkit.acoustic.models import open_model
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle
from asrkit.io.kaldi.datadir import original
from asrkit.runtime.artifacts import is_artifact
from asrkit.runtime.executor import Executor


class TranscriptFit(NamedTuple):
    """`misfits` are those of the `checked` utterances that stand out, worst first.

    When most transcripts are wrong, none stands out. So test utterances are also aligned with another one's words:
    of the `compared`, `no_better` fit their own words no better than those. That is about half when words and audio
    are unrelated, and nearly none otherwise.
    """

    misfits: list[str]
    checked: int
    no_better: int
    compared: int


def check_transcripts(system: Path, test: FeatureSet) -> TranscriptFit:
    """From a system's alignment of its training set, if it has one, and from aligning `test` with its model."""
    model = open_model(system / "model")
    lexicon = Bundle(system / "bundle").lexicon_for(test.transcripts().values())

    def align(transcripts: Mapping[str, Sequence[str]]) -> AlignmentSet:
        aligner = Aligner.of(test, transcripts, lexicon, model.trans_model, optional_silence=True)
        return aligner.run(model, Executor(1))

    own = align(test.transcripts())
    exchanged = align(_exchange(own))
    compared = [name for name in exchanged.fits if name in own.fits]
    no_better = sum(own.fits[name] <= exchanged.fits[name] for name in compared)

    sets = [own]
    if is_artifact(system / "ali"):
        sets.append(AlignmentSet.open(system / "ali"))
    checked = {original(name) for one in sets for name in (*one.fits, *one.failures)}
    return TranscriptFit(_worst_first(sets), len(checked), no_better, len(compared))


def _exchange(aligned: AlignmentSet) -> dict[str, Sequence[str]]:
    """For each utterance, the words of one that is far from it in the set, unless they are the same words."""
    names = list(aligned.fits)
    exchanged = {}
    for index, name in enumerate(names):
        other = names[(index + len(names) // 2 + 1) % len(names)]
        if aligned.transcripts[other] != aligned.transcripts[name]:
            exchanged[name] = aligned.transcripts[other]
    return exchanged


def _worst_first(sets: Sequence[AlignmentSet]) -> list[str]:
    """Those that cannot be aligned at all come first. A sped-up copy counts as its original."""
    misfits = [misfit for one in sets for misfit in outliers(one.fits)]
    misfits += [(name, -math.inf) for one in sets for name in one.failures]
    misfits.sort(key=lambda misfit: misfit[1])
    return list(dict.fromkeys(original(name) for name, _ in misfits))
