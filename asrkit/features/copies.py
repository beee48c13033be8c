"""Training copies: an utterance at another speed, whole or in excerpts, as it might sound in other surroundings.

A copy remembers which frames of its original it was made from, so the original's alignment serves it too.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from asrkit.features.frames import samples_per_frame, to_frames
from asrkit.features.noise import looped
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt
from asrkit.features.surroundings import Surroundings
from asrkit.formats.audio import SUFFIXES, read_audio, read_utterances
from asrkit.formats.datadir import Utterance
from asrkit.formats.intervals import Interval, read_ctm
from asrkit.formats.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log

_SPEEDS = (0.85, 1.15)
_SHARE_IN_EXCERPTS = 0.6
_SHORTEST_PAUSE = 0.08  # Seconds
_CUT_AT_A_PAUSE = 0.8
_CUT_IN_SPEECH = 0.12
_PADDING_FRAMES = (10, 70)
_FADE_SECONDS = 0.005
_VOICES = 60
_NOISE_OCTAVES = 0.8
_NOISE_SECONDS = (1.5, 4.0)
_LONGEST_BACKGROUND_SECONDS = 60


class Copy(NamedTuple):
    entry: Entry
    samples: FloatArray
    excerpt: Excerpt


@dataclass(frozen=True)
class Copier:
    """Makes `count` copies of each utterance, and `noise_clips`. Those with `word_times` may be cut between words."""

    count: int
    noise_clips: int
    surroundings: Surroundings
    word_times: Mapping[str, Sequence[Interval]]
    seed: int

    def copies(self, entry: Entry, samples: FloatArray) -> Iterator[Copy]:
        """They count as other speakers."""
        rate = self.surroundings.rate
        frames = len(samples) // samples_per_frame(rate)
        timed = self.word_times.get(entry.name, ())
        for number in range(1, self.count + 1):
            rng = np.random.default_rng([self.seed, number, zlib.crc32(entry.name.encode())])
            cuts = _cuts(timed, rng) if rng.random() < _SHARE_IN_EXCERPTS else []
            bounds = sorted({0, frames, *(cut for cut in cuts if cut < frames)})
            for part, (start, stop) in enumerate(pairwise(bounds), 1):
                speed = round(rng.uniform(*_SPEEDS), 2)
                lead, trail = rng.integers(*_PADDING_FRAMES, size=2).tolist()
                excerpt = Excerpt(entry.name, start, stop, speed, lead)
                speech = _played(samples, rate, excerpt, trail)
                words = _words_in(excerpt, timed) if cuts else entry.words
                renamed = Entry(f"copy{number}.{part}-{entry.name}", f"copy{number}-{entry.speaker}", words)
                yield Copy(renamed, self.surroundings.around(speech, rng), excerpt)
        for number in range(1, self.noise_clips + 1):
            yield self._noise_clip(entry, number)

    def _noise_clip(self, entry: Entry, number: int) -> Copy:
        """A copy that holds none of its original. A model may know the sound, so its speed is changed greatly."""
        rng = np.random.default_rng([self.seed, 0, zlib.crc32(entry.name.encode()), number])
        rate = self.surroundings.rate
        sounds = self.surroundings.sounds
        speed = 2 ** rng.uniform(-_NOISE_OCTAVES, _NOISE_OCTAVES)
        length = round(rng.uniform(*_NOISE_SECONDS) * speed * rate)
        stretch = looped(sounds[int(rng.integers(len(sounds)))], length, rng)
        samples = self.surroundings.around(soxr.resample(stretch, rate * speed, rate), rng)
        renamed = Entry(f"copy0.{number}-{entry.name}", f"copy0-{entry.speaker}", [])
        return Copy(renamed, samples, Excerpt(entry.name, start=0, stop=0, speed=1.0, lead=0))


class CopySources(NamedTuple):
    """A file or a folder of background `sounds`, and a CTM of the utterances' `word_times`."""

    sounds: Path | None = None
    word_times: Path | None = None


def create_copier(
    utterances: list[Utterance], sources: CopySources, rate: int, options: FeatureOptions, audio: AudioOptions
) -> Copier | None:
    """The far voices are some of the utterances themselves."""
    if not options.copies:
        if sources.sounds or sources.word_times or options.noise_clips:
            raise UsageError("noises, noise-clips and word-times are for training copies. Add --copies 1.")
        return None
    rng = np.random.default_rng(options.seed)
    voices = []
    for index in sample(len(utterances), _VOICES, rng):
        [(_, voice)] = read_utterances([utterances[index]], rate, audio)
        if not isinstance(voice, InputError) and voice.samples.any():  # A bad one is reported when its turn comes.
            voices.append(voice.samples[: _LONGEST_BACKGROUND_SECONDS * rate])
    sounds = _read_sounds(sources.sounds, rate, audio) if sources.sounds else []
    word_times = read_ctm(sources.word_times) if sources.word_times else {}
    if options.noise_clips and not sounds:
        log.warning("there are no noise clips without --noises, so rejection will not learn from any")
    noise_clips = options.noise_clips if sounds else 0
    return Copier(options.copies, noise_clips, Surroundings(rate, sounds, voices), word_times, options.seed)


def _read_sounds(path: Path, rate: int, audio: AudioOptions) -> list[FloatArray]:
    files = [path]
    if path.is_dir():
        files = [file for file in sorted(path.rglob("[!.]*")) if file.suffix.lower() in SUFFIXES]
    sounds = [read_audio(file, rate, audio).samples[: _LONGEST_BACKGROUND_SECONDS * rate].copy() for file in files]
    sounds = [sound for sound in sounds if sound.any()]
    if not sounds:
        raise InputError(f"{path}: has no audio that is not silent. Give recordings of noise.")
    return sounds


def _cuts(words: Sequence[Interval], rng: np.random.Generator) -> list[int]:
    """Frames between words: at most pauses, and now and then within a phrase."""
    cuts = []
    for before, after in pairwise(words):
        is_pause = after.start - before.end >= _SHORTEST_PAUSE
        if rng.random() < (_CUT_AT_A_PAUSE if is_pause else _CUT_IN_SPEECH):
            cuts.append(to_frames((before.end + after.start) / 2))
    return cuts


def _words_in(excerpt: Excerpt, words: Sequence[Interval]) -> list[str]:
    return [word.label for word in words if excerpt.start <= to_frames((word.start + word.end) / 2) < excerpt.stop]


def _played(samples: FloatArray, rate: int, excerpt: Excerpt, trail: int) -> FloatArray:
    """The excerpt at its speed, faded so that its cuts do not click, between frames of zeros."""
    hop = samples_per_frame(rate)
    speech = soxr.resample(samples[excerpt.start * hop : excerpt.stop * hop], rate * excerpt.speed, rate)
    from_edge = np.minimum(np.arange(len(speech)), np.arange(len(speech))[::-1])
    fade = np.minimum(from_edge / (_FADE_SECONDS * rate), 1).astype(np.float32)
    return np.pad(speech * fade, (excerpt.lead * hop, trail * hop))
