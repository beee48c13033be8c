#!/usr/bin/env python3
"""Copy a data directory with seconds of zeros or room tone around each utterance, as if the recorder had run on."""

import argparse
from pathlib import Path

import numpy as np
import scipy.signal
import soundfile
from measuring import write_data

from asrkit.formats.audio import by_recording, read_utterances
from asrkit.formats.datadir import Utterance, read_data
from asrkit.formats.options import AudioOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError

_WINDOW = 512
_QUIET_SHARE = 0.05


def room_tone(samples: FloatArray, length: int, rng: np.random.Generator) -> FloatArray:
    """Noise with the mean spectrum of the quietest windows of `samples`."""
    frequencies, _, spectra = scipy.signal.spectrogram(samples, window="hann", nperseg=_WINDOW)
    quietest = np.argsort(spectra.sum(axis=0))[: 1 + int(_QUIET_SHARE * spectra.shape[1])]
    density = spectra[:, quietest].mean(axis=1)
    gains = np.interp(np.fft.rfftfreq(length), frequencies, np.sqrt(density / 2))
    white = np.fft.rfft(rng.standard_normal(length))
    return np.fft.irfft(white * gains, length) + np.median(samples)


def pad(data: Path, output: Path, seconds: float, filler: str) -> None:
    (output / "audio").mkdir(parents=True)
    rng = np.random.default_rng(0)
    padded: list[Utterance] = []
    for group in by_recording(read_data(data)):
        for utterance, audio in read_utterances(group, None, AudioOptions()):
            if isinstance(audio, InputError):
                raise audio
            length = 2 * round(seconds * audio.rate)
            silence = np.zeros(length) if filler == "zeros" else room_tone(audio.samples, length, rng)
            before, after = np.split(silence, 2)
            file = f"audio/{len(padded)}.wav"
            soundfile.write(output / file, np.concatenate([before, audio.samples, after]), audio.rate)
            padded.append(Utterance(utterance.name, file, utterance.speaker, utterance.words))
    write_data(output, padded)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--seconds", type=float, default=3, help="on each side")
    parser.add_argument("--filler", choices=("zeros", "room-tone"), default="zeros")
    arguments = parser.parse_args()
    if (arguments.output / "audio").exists():
        parser.error(f"{arguments.output} already holds audio. Remove it, or give a new folder.")
    pad(arguments.data, arguments.output, arguments.seconds, arguments.filler)


if __name__ == "__main__":
    main()
