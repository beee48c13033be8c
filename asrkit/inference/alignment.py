"""When each word and phone of a known text was said, in the model's phones, with stress, or in the IPA."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from asrkit.align.alignment import Alignment, Graph, Segments, align_scores, fewest_phones, readings_graph
from asrkit.align.boundaries import median_bounds
from asrkit.align.passages import Passage, agreement, divide, hinted_passages
from asrkit.align.phone_map import PhoneMap, spectra_of
from asrkit.features.extraction import RawFeatures, normalised_frames, raw_features
from asrkit.features.frames import Frames, to_frames, to_seconds, view
from asrkit.features.store import Entry
from asrkit.hmm.model import all_scores
from asrkit.inference.bundle import Bundle
from asrkit.inference.transcript import Transcript, Turn
from asrkit.io.labels.cues import IDEOGRAPH, Cue
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.io.text import read_text
from asrkit.large_margin.aligner import AlignmentCues
from asrkit.lexicon.arpabet import ARPABET, is_foreign, with_stress
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import SILENCE, Lexicon, read_lexicon
from asrkit.lexicon.pieces import unlink_intervals, unlinked
from asrkit.lexicon.spoken import Word, spoken_words
from asrkit.lm.sphinx_lm import stressed_dictionary
from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.text.tags import is_tag

_ENGLISH_WORDS = 100_000  # A lexicon of ARPAbet with so many is CMUdict.
_ENOUGH_FOR_RULES = 200  # Spelling is more regular in most languages than in English.
_FRAMES_PER_BLOCK = 1000
_UNSPOKEN_SECONDS = 0.1  # Unspoken words take no time, but a label needs some to be seen.
_OPTIONAL_WORD_COST = 6.0  # In scaled log likelihood. Without it, a short one would fit between any two others.
ADAPTATION_SECONDS = 300
_FEWEST_TO_ADAPT = 1000  # Frames
_ADAPTATION_ROUNDS = 2
_SHORTEST_JUDGED = 30  # Frames. A briefer word counts for less, since it is often slurred.


def _pronounced(
    bundle: Bundle, texts: Sequence[str], file: Path | None, are_phones: bool
) -> tuple[Callable[[str], list[Word]], Lexicon]:
    """A function that gives a text's words, and a lexicon of all that the readings of `texts` use.

    A user's lexicon in the IPA that has most of the words is that of another language, and then serves alone.
    """
    phones = bundle.scorer("aligner").trans_model.phones
    given = read_lexicon(file) if file else Lexicon({})
    tokens = [text.split() for text in texts]
    is_ipa = is_foreign(given, phones)
    words = [word for matches in given.match_all(tokens) for word, _ in matches] if is_ipa else []
    is_alone = 2 * sum(word in given.entries for word in words) > len(words)
    if are_phones:
        known = full = Lexicon.of(((phone, [phone]) for phone in phones), "the model's phone set")
    elif is_alone:
        log.info("%s is taken for the lexicon of another language, so no word is read as English", file)
        missing = [word for word in dict.fromkeys(words) if word not in given.entries]
        proposed = Proposer(given).supply(missing, "the text", len(given.entries) >= _ENOUGH_FOR_RULES)
        known, full = given, given.updated(proposed)
    else:
        known = bundle.lexicon_for(tokens).updated(given)
        others = [[word for word, _ in own if not given.find(word)] for own in known.match_all(tokens)]
        # A word with digits or signs in it is said piece by piece, as COVID-19 is.
        mixed = " ".join(word for own in others for word in own if not (word.isalpha() or is_tag(word)))
        others.append(re.findall(r"(?<![\w'])[^\W\d_]{3,}(?=[-./@0-9])|(?<=[-./@0-9])[^\W\d_]{3,}\b", mixed))
        full = bundle.proposing_lexicon_for(others).updated(given)
    fixed = known.entries if are_phones else {full.find(word) or "" for word in given.entries}
    full.spell_all(dict(zip(texts, tokens)))  # Reports the unknown words.
    words_in = cache(lambda text: spoken_words(text, full, known.entries, fixed))

    parts = (part for text in texts for word in words_in(text) for part in word.parts)
    used = {entry for part in parts for reading in part for entry in reading if entry in full.entries}
    lexicon = Lexicon({entry: full.entries[entry] for entry in sorted(used)})
    is_english = set(phones) >= set(ARPABET) and len(bundle.lexicon.entries) > _ENGLISH_WORDS
    if is_english and not is_alone and not are_phones:
        text = "\n".join(read_text(path) for path in (file, stressed_dictionary()) if path)
        lexicon = with_stress(lexicon, text)
    return words_in, lexicon


class Aligner:
    """Aligns recordings with their `texts`. `lexicon` adds to the bundle's, and with `phones` the texts are phones."""

    def __init__(
        self, bundle: Bundle, texts: Sequence[Sequence[Cue]], lexicon: Path | None = None, phones: bool = False
    ) -> None:
        self._bundle = bundle
        self._model = bundle.scorer("aligner")
        self._words_in, self._lexicon = _pronounced(bundle, [turn.text for turn in chain(*texts)], lexicon, phones)
        self._phones = PhoneMap.of(self._model.trans_model, self._model.natural_scale, self._lexicon.phones)
        self.front_end = bundle.front_end

    def adapt(self, examples: Iterable[tuple[FloatArray, Sequence[Cue]]]) -> None:
        """For another language, learn how its sounds look in the spectrum, from some samples with their texts."""
        if not self._phones.is_foreign:
            return
        passages = []
        for samples, turns in examples:
            scores, powers = self._scores_of(samples)
            words, owners = self._words_of(turns)
            for part in self._parts(scores, words, owners) if words and len(scores) else []:
                frames = slice(part.frames.start, part.frames.stop)
                if part.fit == "good":
                    graph = self._graph(words[part.words.start : part.words.stop])
                    passages.append((graph, scores[frames], spectra_of(powers)[frames]))
        trans_model = self._phones.trans_model
        for _ in range(_ADAPTATION_ROUNDS):
            spectra, states = [], []
            for graph, scores, own in passages:
                with suppress(InputError):  # The utterance is named when it is aligned.
                    aligned = trans_model.states_of(self._path(graph, self._phones.rescored(scores, own)).labels)
                    spectra.append(own[aligned >= 0])
                    states.append(aligned[aligned >= 0])
            if sum(map(len, states)) >= _FEWEST_TO_ADAPT:
                self._phones = self._phones.adapted(np.vstack(spectra), np.concatenate(states))

    def align(self, raw: RawFeatures, features: Frames, turns: Sequence[Cue]) -> Transcript:
        """Align each part of the text that was said, and list the mismatches. The turns' times are only hints."""
        if not len(features):
            raise InputError("the audio has no speech to align. Check the recording.")
        assert raw.powers is not None
        scores = self._phones.scores(all_scores(self._model, features))
        words, owners = self._words_of(turns)
        # A string of phones that lists silences lists them all.
        lists_silences = any(self._lexicon.entries.get(word.spelling) == [(SILENCE,)] for word in words)
        parts = [Passage(range(len(scores)), range(len(words)))]
        if not lists_silences and not all(word.is_optional for word in words):
            parts = self._parts(scores, words, owners)
        if self._phones.gaussians:
            scores = self._phones.rescored(scores, spectra_of(raw.powers))

        timed: dict[int, Interval] = {}
        phones: list[Interval] = []
        misfits = np.zeros(len(scores), np.float32)
        for part in parts:
            own = words[part.words.start : part.words.stop]
            if part.fit in ("unspoken", "untranscribed"):
                continue
            frames = slice(part.frames.start, part.frames.stop)
            graph = self._graph(own, not lists_silences, _OPTIONAL_WORD_COST / self._model.natural_scale)
            try:
                segments, misfit = self._segments(graph, view(features, frames), scores[frames], raw.powers[frames])
            except InputError:
                if part.fit == "doubtful" and len(parts) > 1:
                    continue  # The search can lose its way in a long stretch of wrong text. The other parts stand.
                raise
            found = delayed(segments.word_intervals([word.spelling for word in own]), to_seconds(frames.start))
            timed |= zip((part.words.start + np.unique(segments.words[segments.words >= 0])).tolist(), found)
            phones += delayed(segments.phone_intervals(self._phones.trans_model.phones), to_seconds(frames.start))
            misfits[frames] = misfit
        worst = max((_judged(word, misfits) for word in timed.values()), key=lambda word: word.score or 0, default=None)
        # A tag in captions describes the scene. It keeps the sounds there from the words, but is not one of them.
        timed = {k: item for k, item in timed.items() if not (is_tag(item.label) and _is_timed(owners[k]))}
        duration = to_seconds(len(features))
        mismatches = tuple(_mismatch(part, words, duration) for part in parts if part.fit != "good")
        spoken = tuple(unlink_intervals(timed.values()))
        written = _as_written(words, owners, timed)
        return Transcript(spoken, duration, tuple(phones), mismatches, turns=written, worst_word=worst)

    def fits(self, samples: FloatArray, texts: list[str]) -> list[float]:
        """How much of each text some audio has, by a rough search."""
        scores, _ = self._scores_of(samples)
        if not len(scores):
            return [0.0] * len(texts)
        evidence = self._phones.evidence(scores)
        return [agreement(evidence, self._graph(self._words_in(text))) for text in texts]

    def _scores_of(self, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The scores [T, S] of some audio, which are none if it has no speech, and its band powers."""
        raw = raw_features(Entry("audio", "speaker", None), samples, self.front_end.extractor)
        assert raw.powers is not None
        return self._phones.scores(all_scores(self._model, normalised_frames([raw], self.front_end)[0])), raw.powers

    def _words_of(self, turns: Sequence[Cue]) -> tuple[list[Word], list[Cue]]:
        """The words, and the turn of each."""
        words = [word for turn in turns for word in self._words_in(turn.text)]
        return words, [turn for turn in turns for _ in self._words_in(turn.text)]

    def _path(self, graph: Graph, scores: FloatArray) -> Alignment:
        pieces = (scores[block] for block in blocks(len(scores), _FRAMES_PER_BLOCK))
        return align_scores(pieces, len(scores), graph, self._phones.trans_model, self._model.natural_scale)

    def _graph(self, words: Sequence[Word], optional_silence: bool = True, cost: float = 0.0) -> Graph:
        """`cost` is that of saying a word that may go unsaid."""
        parts = [word.parts for word in words]
        graph = readings_graph(parts, self._lexicon, self._phones.trans_model, optional_silence)
        costs = np.array([cost * word.is_optional for word in words] + [0.0])
        entered = graph.words[graph.targets]
        return graph._replace(weights=-costs[entered] * (entered != graph.words[graph.sources]))

    def _parts(self, scores: FloatArray, words: Sequence[Word], owners: Sequence[Cue]) -> list[Passage]:
        evidence = self._phones.evidence(scores)
        hints = [(turn.start, turn.end) for turn in owners]
        passages = hinted_passages(evidence, lambda own: self._graph(words[own.start : own.stop]), hints)
        return divide(passages, evidence, len(scores), [fewest_phones(word.parts, self._lexicon) for word in words])

    def _segments(
        self, graph: Graph, features: Frames, scores: FloatArray, powers: FloatArray
    ) -> tuple[Segments, FloatArray]:
        """Viterbi alignment of features [T, D], scores [T, S] and band powers, and how badly it fits each frame [T].

        A large-margin aligner then corrects it. Without one, the boundaries of a front end with coarse frames move to
        their median times.
        """
        model = self._model
        trans_model = self._phones.trans_model
        alignment = self._path(graph, scores)
        states = trans_model.states_of(alignment.labels)
        shortfalls = np.where(states >= 0, scores.max(axis=1) - scores[np.arange(len(scores)), states], 0)
        segments = alignment.segments()
        bounds = segments.bounds
        if self._bundle.aligner and trans_model is model.trans_model:
            cues = AlignmentCues.of(model, features[:], scores)
            bounds = self._bundle.aligner.boundaries(cues, segments.phones, bounds)
        elif stride := model.front_end.extractor.stride:  # Interpolated frames repeat one another's evidence.
            bounds = median_bounds(segments, scores, powers, trans_model, model.natural_scale / stride)
        return segments._replace(bounds=bounds), model.natural_scale * shortfalls


def _is_timed(turn: Cue) -> bool:
    return turn.start > 0 or turn.end < math.inf


def _as_written(words: Sequence[Word], owners: Sequence[Cue], timed: dict[int, Interval]) -> tuple[Turn, ...]:
    """The words that were said, with whatever was written around them. One speaker's captions run on as one turn."""

    def turn_of(index: int) -> tuple[str, int]:
        return owners[index].speaker, 0 if _is_timed(owners[index]) else id(owners[index])

    heard = {id(owners[index]) for index in timed}
    turns = []
    for (speaker, _), indices in groupby((k for k in range(len(words)) if id(owners[k]) in heard), turn_of):
        said: list[Interval] = []
        unsaid = ""
        for index in indices:
            written = words[index].written
            if index not in timed:
                unsaid += written * words[index].is_optional
            elif said and not said[-1].label.endswith(" ") and not IDEOGRAPH.match(written):  # As in foul-mouthed
                said[-1] = Interval(said[-1].label + unsaid + written, said[-1].start, timed[index].end)
                unsaid = ""
            else:
                said.append(timed[index]._replace(label=unsaid + written))
                unsaid = ""
        said[-1] = said[-1]._replace(label=said[-1].label + unsaid)
        turns.append(Turn(speaker, tuple(item._replace(label=item.label.strip()) for item in said)))
    return tuple(turns)


def _judged(word: Interval, misfits: FloatArray) -> Interval:
    """The word, with the mean of its frames' `misfits` [T] as its score."""
    own = misfits[to_frames(word.start) : to_frames(word.end)]
    return word._replace(score=float(own.sum()) / max(len(own), _SHORTEST_JUDGED))


def _mismatch(part: Passage, words: Sequence[Word], duration: float) -> Interval:
    text = " ".join(spelling for index in part.words for spelling in unlinked(words[index].spelling))
    label = f"{part.fit}: {text}" if text else part.fit
    if part.frames:
        return Interval(label, to_seconds(part.frames.start), to_seconds(part.frames.stop))
    end = min(max(to_seconds(part.frames.start), _UNSPOKEN_SECONDS), duration)
    return Interval(label, round(max(end - _UNSPOKEN_SECONDS, 0.0), 6), end)
