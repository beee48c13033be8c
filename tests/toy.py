"""A toy language for tests: phones are pairs of tones, so a whole recipe trains in seconds and true times are known."""

import numpy as np
import soundfile

RATE = 16000
TONES = {"AA": (700, 1200), "IY": (300, 2400), "UW": (350, 900), "S": (4500, 6000), "M": (250, 1500), "K": (1900, 3200)}
LEXICON = {
    "mask": "M AA S K",
    "seek": "S IY K",
    "moose": "M UW S",
    "key": "K IY",
    "sumi": "S UW M IY",
    "kama": "K AA M AA",
}


def speak(words, rng, voice=1.0, spelling=LEXICON):
    """Samples, and (phone, start, end) for each phone. Tones glide from phone to phone, so context matters."""
    phones = ["SIL"]
    for word in words:
        phones += spelling[word].split() + ["SIL"] * int(rng.random() < 0.3)
    phones += ["SIL"] * (phones[-1] != "SIL")
    lengths = 160 * np.array([rng.integers(12, 25) if phone == "SIL" else rng.integers(6, 13) for phone in phones])
    tones = voice * np.repeat([TONES.get(phone, (1000, 2000)) for phone in phones], lengths, axis=0)
    glided = [np.convolve(np.pad(track, (399, 0), "edge"), np.ones(400) / 400, "valid") for track in tones.T]
    loudness = np.repeat([0.2 * (phone != "SIL") for phone in phones], lengths)
    samples = loudness * np.sin(2 * np.pi * np.cumsum(glided, axis=1) / RATE).sum(axis=0)
    ends = np.cumsum(lengths) / RATE
    times = list(zip(phones, ends - lengths / RATE, ends))
    return (samples + 0.01 * rng.standard_normal(len(samples))).astype(np.float32), times


def write_corpus(folder, speakers=10, utterances=10, seed=0):
    """A folder of speakers with .wav and .txt files, a lexicon and the true phone times."""
    rng, ctm = np.random.default_rng(seed), []
    for speaker in range(speakers):
        voice = rng.uniform(0.94, 1.06)
        (folder / f"s{speaker}").mkdir(parents=True)
        for index in range(utterances):
            words, name = rng.choice(list(LEXICON), rng.integers(2, 5)), f"s{speaker}-{index}"
            samples, times = speak(words, rng, voice)
            soundfile.write(folder / f"s{speaker}/{name}.wav", samples, RATE)
            (folder / f"s{speaker}/{name}.txt").write_text(" ".join(words))
            ctm += [f"{name} 1 {start:.2f} {end - start:.2f} {phone}\n" for phone, start, end in times]
    (folder / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for word, phones in LEXICON.items()))
    (folder / "phones.ctm").write_text("".join(ctm))
    return folder


def write_rated(folder, speakers=6, utterances=14, seed=1):
    """A data directory in which a fifth of the words have one phone swapped, with a `ratings` table."""
    rng, tables = np.random.default_rng(seed), {"wav.scp": "", "text": "", "utt2spk": "", "ratings": ""}
    folder.mkdir(parents=True)
    for index in range(speakers * utterances):
        words, name, spelling = rng.choice(list(LEXICON), 3, replace=False), f"r{index:03}", dict(LEXICON)
        wrong = rng.random(3) < 0.2
        for word in words[wrong]:
            phones = LEXICON[word].split()
            place = rng.integers(len(phones))
            phones[place] = rng.choice([phone for phone in TONES if phone not in phones])
            spelling[word] = " ".join(phones)
        soundfile.write(folder / f"{name}.wav", speak(words, rng, 0.95 + 0.02 * (index % speakers), spelling)[0], RATE)
        values = f"{name}.wav", " ".join(words), f"p{index % speakers}", " ".join("3" if bad else "10" for bad in wrong)
        for table, value in zip(list(tables), values):
            tables[table] += f"{name} {value}\n"
    for table, content in tables.items():
        (folder / table).write_text(content)
    return folder


def blobs(classes=3, size=120, dimensions=6, spread=1.0, seed=0):
    """Overlapping Gaussian classes, as the SVM layer takes them."""
    from asrkit.svm.problems import Samples

    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(classes), size)
    x = np.random.default_rng(99).standard_normal((classes, dimensions))[labels] + spread * rng.standard_normal(
        (len(labels), dimensions)
    )
    return Samples.of(x, labels, classes, np.arange(len(labels)) % 3)
