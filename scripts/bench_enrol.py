#!/usr/bin/env python3
"""Enrolled commands at the default threshold. CORPORA has the folders personal-commands, coffee and librispeech.

For each speaker, every second word is enrolled and the rest are other words. Then the two halves change places.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np
from bench_commands import RATE, in_noise, percent, read, room_tone
from measuring import Benchmark, Results
from measuring import asrkit as command

import asrkit

SNR = 15
TALK_PER_BUNDLE = 25


class Bench(Benchmark):
    def enrolled(self) -> Results:
        noise = read(next(self.corpora.glob("coffee/**/kitchen*")))
        talk = sorted(self.corpora.glob("librispeech/test-clean/*/*/*.opus"))
        outcomes = defaultdict(list)
        seconds = []
        for speaker in sorted(path for path in (self.corpora / "personal-commands").iterdir() if path.is_dir()):
            for half in (0, 1):
                folders = sorted((speaker / "examples").iterdir())[half::2]
                work = self.work / f"{speaker.name}-{half}"
                Path(work, "examples").mkdir(parents=True)
                for folder in folders:
                    Path(work, "examples", folder.name).symlink_to(folder.absolute())
                seconds.append(command("enrol", f"{work}/examples", f"{work}/bundle", "--jobs", 1).cpu_seconds)
                recogniser = asrkit.load(f"{work}/bundle")
                names = [folder.name for folder in folders]
                for seed, path in enumerate(sorted(speaker.glob("test/*/*"))):
                    word = path.parent.name
                    take = read(path)
                    heard = recogniser.transcribe(take, RATE).text
                    if word not in names:
                        outcomes["other words accepted"].append(bool(heard))
                        continue
                    outcomes["right"].append(heard == word)
                    outcomes["wrong command"].append(heard not in (word, ""))
                    outcomes[f"right, speaker {speaker.name}"].append(heard == word)
                    noisy = in_noise(np.pad(take, RATE // 2), noise, SNR, seed)
                    outcomes["right in noise"].append(recogniser.transcribe(noisy, RATE).text == word)
                    live = recogniser.listen(RATE, wake=word)
                    list(live.results([room_tone(1), take, room_tone(1)]))
                    outcomes["heard as the wake phrase"].append(bool(live.woken))
                for path in talk[len(seconds) :: len(talk) // TALK_PER_BUNDLE]:
                    outcomes["read speech accepted"].append(
                        not recogniser.transcribe(read(path)[: 3 * RATE], RATE).rejected
                    )
        results = {name: percent(own) for name, own in outcomes.items()}
        return results | {"CPU seconds to enrol": round(float(np.median(seconds)), 1)}


if __name__ == "__main__":
    Bench.main()
