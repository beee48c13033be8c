"""Options for the front end and for adding noise."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class FeatureOptions(Options):
    extractor: str | None = option(None, "The kind of front end. It is mfcc, or with --encoder, encoder.")
    rate: int = option(
        16000, "The model's sample rate, a multiple of 100. Audio is resampled to it.", least=4000, most=48000
    )
    cmvn: str | None = option(
        None,
        "What mean and variance are normalised over. The default is speaker, or for an encoder none.",
        choices=("speaker", "utterance", "none"),
    )
    speeds: tuple[float, ...] = option((1.0,), "Make one copy of the data at each speed.", least=0.5, most=2.0)
    copies: int = option(
        0, "Add this many training copies, at random speeds and in random rooms, noise and channels.", least=0, most=100
    )
    noise_clips: int = option(
        0,
        "With --copies, add this many clips of --noises alone for each utterance. `tune` learns to reject them.",
        least=0,
        most=100,
    )
    detect_speech: bool = option(
        True, "Leave long silences out of normalisation and training, and decode them as such."
    )
    seed: int = option(0, "Seed of the dither and the copies.", least=0)


@dataclass(frozen=True)
class NoiseOptions(Options):
    noise: str = option("white", "The noise, unless --noise-file is given.", choices=("white", "babble"))
    snr: tuple[float, ...] = option(
        (12.0,), "Signal-to-noise ratio in dB; of several, each speaker gets one.", least=-30
    )
    talkers: int = option(6, "Voices in babble.", least=1)
    keep_clean: bool = option(False, "Keep the clean utterances too, for multi-condition training.")
    seed: int = option(0, "Seed of the noise.", least=0)
