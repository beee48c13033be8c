"""Finding each speaker's channel, in a call or an interview that was recorded with one for each."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from asrkit.audio import read_audio
from asrkit.audio.reading import cut
from asrkit.corpora.folders import Script
from asrkit.features.vad import band_powers
from asrkit.io.kaldi.datadir import Utterance, key
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, grouped
from asrkit.runtime.errors import InputError

# How well each of some texts fits one stretch of samples
Judge = Callable[[FloatArray, list[str]], list[float]]

_MOST_CORRELATION = 0.6  # Of the channels' levels. Those of ordinary stereo rise and fall together.
_FLOOR_DB = 30
_JUDGED_UTTERANCES = 8  # A speaker's longest


def on_own_channels(utterances: list[Utterance], rate: int, reading: AudioOptions, judge: Judge) -> list[Utterance]:
    """One recording's utterances, each on the channel that its speaker's words fit best, if that differs among them.

    Loudness would not tell the speakers apart when their times are unknown, or are the same.
    """
    apart = [own for one in utterances for own in _by_speaker(one)]
    speakers = sorted({one.speaker for one in apart})
    source = utterances[0].source
    if len(speakers) < 2 or reading.channel or source.endswith("|") or any(one.channel is not None for one in apart):
        return utterances
    longest_first = grouped((one.speaker, one) for one in sorted(apart, key=lambda one: -len(one.words or ())))
    chosen = [one for speaker in speakers for one in longest_first[speaker][:_JUDGED_UTTERANCES]]
    judged = grouped(((one.start, one.end), one) for one in chosen)

    fits = np.zeros((_separate_channels(source, rate, reading), len(speakers)))
    for channel, own_fits in enumerate(fits):
        whole = read_audio(source, rate, replace(reading, channel=channel + 1))
        for group in judged.values():
            with suppress(InputError):  # The utterance is named when it is aligned.
                texts = [" ".join(one.words or ()) for one in group]
                for one, fit in zip(group, judge(cut(whole, group[0]).samples, texts)):
                    own_fits[speakers.index(one.speaker)] += fit
    if not len(fits) or len(set(best := fits.argmax(axis=0).tolist())) == 1:
        return utterances
    return [replace(one, channel=best[speakers.index(one.speaker)]) for one in apart]


def _by_speaker(one: Utterance) -> Sequence[Utterance]:
    """A script as one for each of its speakers, if all its turns have one."""
    if not isinstance(one, Script) or not all(turn.speaker for turn in one.turns):
        return [one]
    scripts = []
    for speaker in dict.fromkeys(turn.speaker for turn in one.turns):
        turns = tuple(turn for turn in one.turns if turn.speaker == speaker)
        words = tuple(word for turn in turns for word in turn.text.split())
        own = replace(one, name=f"{one.name}-{key(speaker)}", recording=one.name, speaker=speaker)
        scripts.append(replace(own, words=words, turns=turns))
    return scripts


def _separate_channels(source: str, rate: int, reading: AudioOptions) -> int:
    """How many channels a recording has, or 0 if it has one or all hold the same talk."""

    def level(channel: int) -> FloatArray:
        power = band_powers(read_audio(source, rate, replace(reading, channel=channel)).samples, rate).sum(axis=1)
        return np.log(power + power.mean() * 10 ** (-_FLOOR_DB / 10) + 1e-20)

    levels = []
    with suppress(InputError):  # There is no such channel.
        for channel in count(2):
            levels.append(level(channel))
    if not levels or len(levels[0]) < 2:
        return 0
    with np.errstate(invalid="ignore", divide="ignore"):  # An empty channel has no correlation.
        are_apart = (np.corrcoef([level(1), *levels]) < _MOST_CORRELATION).any()
    return 1 + len(levels) if are_apart else 0
