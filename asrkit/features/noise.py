"""Noisy copies of a data directory."""

import zlib
from functools import cache, partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
import scipy

from asrkit.audio import Audio, AudioSet, read_audio, read_utterances
from asrkit.features.options import NoiseOptions
from asrkit.io.kaldi.datadir import Utterance, format_data
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer


def mix(speech: FloatArray, noise: FloatArray, snr: float) -> FloatArray:
    """Add noise whose mean power is `snr` dB below that of the whole utterance, pauses included."""
    gain = np.sqrt(_power(speech) / _power(noise) / 10 ** (snr / 10))
    return speech + np.float32(gain) * noise


def looped(samples: FloatArray, length: int, rng: np.random.Generator) -> FloatArray:
    """`length` samples from a random start, going round as often as needed, at a power of 1."""
    start = rng.integers(len(samples))
    stretch = samples.take(start + np.arange(length), mode="wrap")
    return stretch / np.float32(_power(samples) ** 0.5)


def _power(samples: FloatArray) -> float:
    energy = float(np.sum(np.square(samples), dtype=np.float64))
    return max(energy / max(len(samples), 1), 1e-20)


def _babble(data: AudioSet, talkers: int, speaker: str, length: int, rate: int, rng: np.random.Generator) -> FloatArray:
    others = [other for other in data.utterances if other.speaker != speaker]
    voices = []
    for index in rng.permutation(len(others)):
        [(_, voice)] = read_utterances([others[index]], rate, data.options)
        if isinstance(voice, Audio) and len(voice.samples):  # An error is reported when its own turn comes.
            voices.append(looped(voice.samples, length, rng))
        if len(voices) == talkers:
            break
    if not voices:
        raise InputError("babble needs a second speaker. Use white noise or --noise-file.")
    return np.sum(voices, axis=0)


def write_noisy(data: AudioSet, options: NoiseOptions, noise_file: Path | None, out: Writer) -> str:
    """Write a data directory with its own audio, as float WAV so that nothing clips."""
    speakers = sorted({utterance.speaker for utterance in data.utterances})
    snr_of = {speaker: options.snr[index % len(options.snr)] for index, speaker in enumerate(speakers)}
    read_once = cache(partial(read_audio, options=data.options))

    def noise_for(utterance: Utterance, length: int, rate: int) -> FloatArray:
        rng = np.random.default_rng([options.seed, zlib.crc32(utterance.name.encode())])
        if noise_file:
            recorded = read_once(noise_file, rate).samples
            if not recorded.any():
                raise InputError(f"{noise_file}: is silent. Give a recording of noise.")
            return looped(recorded, length, rng)
        if options.noise == "white":
            return rng.standard_normal(length, np.float32)
        return _babble(data, options.talkers, utterance.speaker, length, rate, rng)

    def write_copy(clean: Utterance, audio: Audio) -> list[Utterance]:
        """A noisy copy in a mono file of its own, and the clean utterance if it is to be kept."""
        snr = snr_of[clean.speaker]
        file = f"noisy/snr{snr:g}-{quote(clean.name, safe='')}.wav"
        noise = noise_for(clean, len(audio.samples), audio.rate)
        # libsndfile would stamp a float WAV with the time, and equal seeds would give different files.
        scipy.io.wavfile.write(out.path / file, audio.rate, mix(audio.samples, noise, snr))
        if not options.keep_clean:
            return [Utterance(clean.name, file, clean.speaker, clean.words)]
        return [Utterance(f"snr{snr:g}-{clean.name}", file, f"snr{snr:g}-{clean.speaker}", clean.words), clean]

    (out.path / "noisy").mkdir()
    written = list(data.map(write_copy, None, "Adding noise"))
    summary = data.tally.close()
    for name, content in format_data(written).items():
        out.text(name, content)
    return summary
