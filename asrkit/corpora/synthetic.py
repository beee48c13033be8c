"""Connected digits in many synthetic voices, from eSpeak NG, so that the demo needs no corpus."""

import ctypes

import numpy as np
import soundfile
import soxr

from asrkit.corpora.layouts import DIGITS
from asrkit.corpora.options import SynthesisOptions
from asrkit.features.noise import mix
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, import_extra
from asrkit.runtime.progress import track
from asrkit.runtime.resources import resource
from asrkit.runtime.staging import Writer

_RATE = 16000
_ACCENTS = ("en-us", "en", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-gb-x-gbclan", "en-us-nyc")
_VARIANTS = "m1 m2 m3 m4 m5 m6 m7 f1 f2 f3 f4 f5 klatt klatt2 klatt3 Andy Annie".split()  # noqa: SIM905

# Constants of eSpeak NG's speak_lib.h.
_SYNCHRONOUS = 2
_SPEED = 1
_PITCH = 3
_UTF8 = 1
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
    espeak = _Espeak()
    rng = np.random.default_rng(options.seed)
    for number in track(range(options.voices), "Synthesising", options.voices):
        voice = f"{rng.choice(_ACCENTS)}+{_VARIANTS[number % len(_VARIANTS)]}"
        words_per_minute = int(rng.integers(130, 200))
        pitch = int(rng.integers(30, 70))
        warp = rng.uniform(0.92, 1.08)  # Resampling by this factor stands for a shorter or longer vocal tract.
        snr = rng.uniform(8, 25)
        for index in range(options.utterances):
            text = " ".join(rng.choice(DIGITS, rng.integers(2, 7)))
            speech = espeak.say(text, voice, words_per_minute + int(rng.integers(-15, 15)), pitch)
            speech = soxr.resample(speech, espeak.rate * warp, _RATE)
            pauses = rng.integers(_RATE // 10, _RATE // 3, 2)
            speech = np.pad(speech, pauses)
            noise = rng.standard_normal(len(speech), np.float32)
            stem = f"voice{number:03}/voice{number:03}-{index:03}"
            out.text(f"{stem}.txt", text + "\n")
            soundfile.write(out.path / f"{stem}.wav", 0.5 * mix(speech, noise, snr), _RATE)
    out.text("lexicon.txt", resource("conf/digits.dict").read_text())
    return f"{options.voices * options.utterances} utterances of synthetic speech in {options.voices} voices"
