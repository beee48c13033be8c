"""Connected digits in many synthetic voices, from eSpeak NG, so that the demo needs no corpus."""

import ctypes
from pathlib import Path

import numpy as np
import soundfile
import soxr

from asrkit.corpora.fsdd import DIGITS
from asrkit.corpora.options import SynthesisOptions
from asrkit.features.noise import mix
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.progress import track
from asrkit.runtime.resources import resource
from asrkit.runtime.staging import Writer

_RATE = 16000
_ACCENTS = ("en-us", "en", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-gb-x-gbclan", "en-us-nyc")
_VARIANTS = (
    *(f"m{k}" for k in range(1, 8)),
    *(f"f{k}" for k in range(1, 6)),
    "klatt",
    "klatt2",
    "klatt3",
    "Andy",
    "Annie",
)
_SYNCHRONOUS, _SPEED, _PITCH, _UTF8 = 2, 1, 3, 1
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)


class _Espeak:
    def __init__(self) -> None:
        loader = import_extra("espeakng_loader", "demo")
        self.library = ctypes.CDLL(loader.get_library_path())
        self.rate = self.library.espeak_Initialize(_SYNCHRONOUS, 0, str(loader.get_data_path()).encode(), 0)
        self.pieces: list[FloatArray] = []
        self.callback = _CALLBACK(self._receive)  # Kept, or it would be freed while the library still calls it.
        self.library.espeak_SetSynthCallback(self.callback)

    def _receive(self, samples: "ctypes._Pointer[ctypes.c_short]", count: int, _events: int) -> int:
        if count > 0:
            self.pieces.append(np.ctypeslib.as_array(samples, (count,)) / np.float32(32768))
        return 0

    def say(self, text: str, voice: str, speed: int, pitch: int) -> FloatArray:
        if self.library.espeak_SetVoiceByName(voice.encode()):
            raise InputError(f'eSpeak NG has no voice "{voice}". Install espeakng-loader again.')
        self.library.espeak_SetParameter(_SPEED, speed, 0)
        self.library.espeak_SetParameter(_PITCH, pitch, 0)
        self.pieces.clear()
        self.library.espeak_Synth(text.encode(), ctypes.c_size_t(len(text) + 1), 0, 1, 0, _UTF8, None, None)
        return np.concatenate(self.pieces)


def synthesise(options: SynthesisOptions, out: Writer) -> str:
    """Write a folder for each voice, with a .wav and a .txt for each utterance, and a lexicon."""
    espeak, rng = _Espeak(), np.random.default_rng(options.seed)
    for number in track(range(options.voices), "Synthesising", options.voices):
        voice = f"{rng.choice(_ACCENTS)}+{_VARIANTS[number % len(_VARIANTS)]}"
        speed, pitch, size, snr = (
            rng.integers(130, 200),
            rng.integers(30, 70),
            rng.uniform(0.92, 1.08),
            rng.uniform(8, 25),
        )
        for index in range(options.utterances):
            text = " ".join(rng.choice(DIGITS, rng.integers(2, 7)))
            speech = espeak.say(text, voice, int(speed + rng.integers(-15, 15)), int(pitch))
            speech = np.pad(soxr.resample(speech, espeak.rate * size, _RATE), rng.integers(_RATE // 10, _RATE // 3, 2))
            stem = Path(f"voice{number:03}/voice{number:03}-{index:03}")
            out.text(f"{stem}.txt", text + "\n")
            soundfile.write(
                out.path / f"{stem}.wav", 0.5 * mix(speech, rng.standard_normal(len(speech), np.float32), snr), _RATE
            )
    out.text("lexicon.txt", resource("conf/digits.dict").read_text())
    return f"{options.voices * options.utterances} utterances of synthetic speech in {options.voices} voices"
