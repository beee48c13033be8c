#!/usr/bin/env python3
"""Voice commands with the English bundle at its default settings: slots, rejection, wake words and live audio.

CORPORA has the folders coffee, speech-commands, wake-words, home-commands, noise and librispeech. A third of each of
the first three is kept for choosing settings, and is used only with --dev. So are the noises that the model was
trained on.
"""

import json
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from measuring import RATE, Benchmark, Results

import asrkit
from asrkit.audio import read_audio
from asrkit.features.extraction import raw_features
from asrkit.features.store import Entry
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, blocks

CHUNK = RATE // 20
SNR_FRAME = 2048
COMMANDS = ("down", "go", "left", "right", "up")
GRAMMARS = ("home-commands/intents.yaml", "coffee/orders.jsgf")
LACKING = ("large", "sixteen", "light", "triple", "latte", "house", "skim", "brown")
# None of these is in a transcript of test-clean. The short ones have three to five phones.
ORDINARY_KEYWORDS = ("banana", "calendar", "elevator", "microwave", "password", "radio", "volume")
SHORT_KEYWORDS = ("alarm", "jazz", "juice", "menu", "mute", "pizza", "scroll", "skip", "taxi", "zoom")


def read(path: Path) -> FloatArray:
    return read_audio(path, RATE, AudioOptions()).samples


def percent(outcomes: Sequence[bool]) -> Results:
    return {"percent": round(100 * float(np.mean(outcomes)), 1), "of": len(outcomes)}


def in_noise(speech: FloatArray, noise: FloatArray, snr: float, seed: int) -> FloatArray:
    """As in Picovoice's benchmarks, the ratio is that of the loudest frame of each."""

    def loudest(samples: FloatArray) -> float:
        frames = samples[: len(samples) // SNR_FRAME * SNR_FRAME].reshape(-1, SNR_FRAME)
        return max(float((frames**2).sum(axis=1).max()), 1e-12)

    start = np.random.default_rng(seed).integers(len(noise))
    stretch = noise.take(start + np.arange(len(speech)), mode="wrap")
    mixed = speech + stretch * np.float32(np.sqrt(loudest(speech) / loudest(stretch) / 10 ** (snr / 10)))
    return mixed / (2 * np.abs(mixed).max())


def room_tone(seconds: float) -> FloatArray:
    return 1e-4 * np.random.default_rng(0).standard_normal(round(seconds * RATE), np.float32)


def heard_by(recognisers: Sequence[asrkit.Recogniser], samples: FloatArray) -> list[asrkit.Transcript]:
    """As `transcribe` with each of one bundle's recognisers, but the encoder runs only once."""
    transcribers = [recogniser._transcriber for recogniser in recognisers]
    raw = raw_features(Entry("clip", "speaker", None), samples, transcribers[0].front_end.extractor)
    return [transcriber.transcribe([raw])[0] for transcriber in transcribers]


def timed_finals(live: asrkit.LiveRecogniser, samples: FloatArray) -> list[tuple[float, asrkit.Transcript]]:
    """Each final result, with the seconds of audio that had been fed when it came."""
    results = [(part.stop / RATE, one) for part in blocks(len(samples), CHUNK) for one in live.feed(samples[part])]
    results += [(len(samples) / RATE, one) for one in live.finish()]
    return [(seconds, one) for seconds, one in results if one.final]


class Bench(Benchmark):
    def _part(self, files: Sequence[Path]) -> list[Path]:
        return [file for index, file in enumerate(sorted(files)) if (index % 3 == 0) == self.dev][:: self.every]

    @cached_property
    def _orders(self) -> list[Path]:
        return self._part(list((self.corpora / "coffee/speech").iterdir()))

    @cached_property
    def _words(self) -> list[Path]:
        files = sorted((self.corpora / "speech-commands").glob("*/*_*"))
        chosen = [file for file in files if (zlib.crc32(file.name.partition("_")[0].encode()) % 3 == 0) == self.dev]
        return chosen[:: self.every]

    @cached_property
    def _talk(self) -> list[Path]:
        part = "train-clean-5" if self.dev else "test-clean"
        files = sorted((self.corpora / "librispeech" / part).glob("*/*/*-*-*"))
        return files[:: self.every * (10 if self.dev else 1)]

    @cached_property
    def _kitchen(self) -> FloatArray:
        return read(next((self.corpora / "coffee").glob("kitchen.*")))

    @cached_property
    def _sounds(self) -> list[FloatArray]:
        pattern = "*-[12]-*-*" if self.dev else "*-3-*-*"
        return [read(file) for file in sorted((self.corpora / "noise").glob(pattern))]

    def _wake_words(self) -> Iterator[tuple[str, FloatArray]]:
        """At 10 dB, by turns in kitchen noise and in an everyday sound."""
        for folder in sorted(filter(Path.is_dir, (self.corpora / "wake-words").iterdir())):
            for index, file in enumerate(self._part(list(folder.iterdir()))):
                seed = zlib.crc32(file.name.encode())
                noise = self._kitchen if index % 2 else self._sounds[seed % len(self._sounds)]
                yield folder.name, in_noise(read(file), noise, 10, seed)

    def _wanted(self) -> list[dict[str, str]]:
        labels = json.loads((self.corpora / "coffee/labels.json").read_text())
        return [{slot: value.strip() for slot, value in labels[file.stem].items()} for file in self._orders]

    def orders(self) -> Results:
        """The shares with every slot right, and those that are accepted with a wrong one."""
        grammar = self.corpora / "coffee/orders.jsgf"
        recogniser = asrkit.load(self.bundle, lm=grammar)
        narrower = {}
        for value in LACKING:
            (self.work / "lacking.jsgf").write_text(grammar.read_text().replace(value, "<VOID>"))
            narrower[value] = recogniser.with_language(lm=self.work / "lacking.jsgf")
        outcomes: dict[str, list[bool]] = defaultdict(list)
        for seed, (file, slots) in enumerate(zip(self._orders, self._wanted())):
            lacking = [narrower[value] for value in LACKING if value in " ".join(slots.values())]
            clean, *others = heard_by([recogniser, *lacking], read(file))
            outcomes["lacking_a_value"] += [not one.rejected for one in others]
            noisy = recogniser.transcribe(in_noise(read(file), self._kitchen, 6, seed), RATE)
            for name, one in (("clean", clean), ("6dB", noisy)):
                outcomes[name].append(one.slots == slots)
                outcomes[f"{name}_wrong"].append(bool(one.text) and one.slots != slots)
        return {name: percent(own) for name, own in outcomes.items()}

    def rejection(self) -> Results:
        """Stray talk is the first three seconds of a read sentence, since the shorter it is, the sooner it passes."""
        five = asrkit.load(self.bundle, phrases=COMMANDS)
        said = [(file.parent.name, five.transcribe(file).text) for file in self._words]
        home, orders = (five.with_language(lm=self.corpora / name) for name in GRAMMARS)
        talk = [read(file)[: 3 * RATE] for file in self._talk[::3]]
        noises = self._sounds + [self._kitchen[part] for part in blocks(len(self._kitchen), 5 * RATE)][:60]
        results = {
            "commands_accepted_and_right": percent([text == word for word, text in said if word in COMMANDS]),
            "other_words_accepted": percent([bool(text) for word, text in said if word not in COMMANDS]),
        }
        for kind, clips in (("talk", talk), ("noise", noises)):
            heard = zip(*(heard_by([five, home, orders], clip) for clip in clips))
            for name, own in zip(("five", "home", "orders"), heard):
                results[f"{kind}_accepted_as_{name}"] = percent([not one.rejected for one in own])
        return results

    def clatter(self) -> Results:
        """A word amid four seconds of kitchen noise at 6 dB, under a grammar that allows any number of words."""
        vocabulary = sorted({file.parent.name for file in self._words})
        (self.work / "loop.jsgf").write_text(f"grammar loop; public <words> = ({' | '.join(vocabulary)})+;")
        recogniser = asrkit.load(self.bundle, lm=self.work / "loop.jsgf")
        inserted = []
        for seed, file in enumerate(self._words[::6]):
            words = recogniser.transcribe(in_noise(np.pad(read(file), 2 * RATE), self._kitchen, 6, seed), RATE).words
            inserted.append(any(word.end < 2 or word.start > 3 for word in words))
        return {"with_words_from_noise": percent(inserted)}

    def wake(self) -> Results:
        recogniser = asrkit.load(self.bundle)
        missed: dict[str, list[bool]] = {}
        for phrase, samples in self._wake_words():
            missed.setdefault(phrase, []).append(not recogniser.spot(samples, [phrase], RATE, false_alarms=0.5))
        short = []
        for keyword in SHORT_KEYWORDS:
            with suppress(asrkit.InputError):  # One that cannot keep the rate is refused.
                recogniser.spot(room_tone(1), [keyword], RATE, false_alarms=0.5)
                short.append(keyword)
        hits: Counter[str] = Counter()
        hours = 0.0
        for part in blocks(len(self._talk), 20):
            talk = np.concatenate([read(file) for file in self._talk[part]])
            hours += len(talk) / RATE / 3600
            found = recogniser.spot(talk, [*missed, *ORDINARY_KEYWORDS, *short], RATE, false_alarms=0.5)
            hits.update(hit.label for hit in found)

        def false_alarms(keywords: Collection[str]) -> float:
            return round(sum(hits[keyword] for keyword in keywords) / len(keywords) / hours, 2)

        return {
            "missed": percent([one for outcomes in missed.values() for one in outcomes]),
            "missed_by_phrase": {phrase: sum(outcomes) for phrase, outcomes in missed.items()},
            "hours_of_talk": round(hours, 2),
            "false_hits": dict(hits),
            "false_alarms": false_alarms(missed),
            "ordinary_false_alarms": false_alarms(ORDINARY_KEYWORDS),
            "short_false_alarms": false_alarms(short),
            "short_refused": [keyword for keyword in SHORT_KEYWORDS if keyword not in short],
        }

    def live(self) -> Results:
        """A quarter of the orders, live and six to a file. Delay is in seconds of audio, from the last word's end."""
        recogniser = asrkit.load(self.bundle, lm=self.corpora / "coffee/orders.jsgf")
        orders, wanted = [read(file) for file in self._orders[::4]], self._wanted()[::4]
        same, delays, found = [], [], []
        for samples in orders:
            whole = recogniser.transcribe(samples, RATE)
            finals = timed_finals(recogniser.listen(RATE), np.append(samples, room_tone(1)))
            same.append([result.text for _, result in finals] == [whole.text])
            delays.append(finals[-1][0] - whole.words[-1].end if finals and whole.words else np.inf)
        for part in blocks(len(orders), 6):
            sentences = recogniser.transcribe(np.concatenate(orders[part]), RATE).sentences
            found += [slots in [sentence.slots for sentence in sentences] for slots in wanted[part]]
        return {
            "same_as_file": percent(same),
            "within_half_a_second": percent([delay <= 0.5 for delay in delays]),
            "six_in_a_file": percent(found),
        }

    def waiting(self) -> Results:
        """CPU time as a share of the audio's length."""
        recogniser = asrkit.load(self.bundle, phrases=COMMANDS)
        talk = np.concatenate([read(file) for file in self._talk[::30]])

        def cost(samples: FloatArray) -> float:
            live = recogniser.listen(RATE, wake="smart mirror")
            timed_finals(recogniser.listen(RATE, wake="smart mirror"), talk[: 5 * RATE])  # Loads the compiled loops.
            start = time.process_time()
            timed_finals(live, samples)
            return round(100 * (time.process_time() - start) * RATE / len(samples), 2)

        missed = []
        for phrase, samples in list(self._wake_words())[::2]:
            live = recogniser.listen(RATE, wake=phrase, partials=False)
            padded = np.append(samples, room_tone(1))
            missed.append(not any(live.feed(padded[part]) or live.awake for part in blocks(len(padded), CHUNK)))
        return {
            "percent_of_a_core_on_talk": cost(talk),
            "percent_of_a_core_in_silence": cost(room_tone(120)),
            "missed_live": percent(missed),
        }


if __name__ == "__main__":
    Bench.main()
