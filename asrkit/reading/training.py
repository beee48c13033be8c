"""Training an assessor on rated readings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from rapidfuzz import fuzz, process

from asrkit.acoustic.alignments import Aligner, AlignmentSet
from asrkit.acoustic.dataset import make_dataset, speaker_folds
from asrkit.acoustic.hybrid.training import train_hybrid, train_segmental
from asrkit.acoustic.options import DatasetOptions, HybridOptions, SegmentOptions
from asrkit.align.alignment import UNKNOWN
from asrkit.align.viterbi import NO_WORD
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.kaldi.datadir import original
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import from_arpa
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.reading.adaptation import AdaptedModel
from asrkit.reading.assessor import Assessor
from asrkit.reading.confidence import Hearing, PhoneScorer
from asrkit.reading.grades import Grader, sentence_vector
from asrkit.reading.options import AssessorOptions
from asrkit.reading.ratings import RatedUtterance
from asrkit.reading.rivals import Rivals
from asrkit.reading.word_training import WordExample, train_word_model
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.basis import select_basis
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions, TyingGuards

_SEGMENTS_PER_PHONE = 500
_COMPRESSION = CompressOptions(rank=512, float16=True)
_UNSAID_RATING = -np.inf
_DECOY_SHARES = (0.3, 0.4, 0.3)
_ALIKE_WORDS = 3
_DRAWS = 8
_SPEECH_STEP = 2  # Neighbouring frames are near copies.
_SILENCE_STEP = 8


@dataclass(frozen=True)
class AssessorTrainer:
    features: FeatureSet
    lexicon: Lexicon
    rivals: Rivals
    options: AssessorOptions
    dataset: DatasetOptions
    basis: BasisOptions
    executor: Executor

    def train(
        self,
        rated: list[RatedUtterance],
        model: AcousticModel,
        readers: Collection[str] | None = None,
        grades: Mapping[str, FloatArray] | None = None,
    ) -> Assessor:
        """Scorers learn from well-rated words, and the word model from speakers that they have not heard.

        Probabilities are calibrated on the speakers `readers`, or else on all. `grades` rates whole utterances.
        """
        transcripts = {one.name: one.words for one in rated}
        aligner = Aligner.of(self.features, transcripts, self.lexicon, model.trans_model, optional_silence=True)
        alignments = aligner.run(model, self.executor, label="Aligning")
        rated = [one for one in rated if one.name in alignments.utterances]

        folds = speaker_folds(self.features, self.options.speaker_folds, self.dataset.seed)
        vocabulary = [word for one in rated for word in one.words]  # Common words are drawn more often.
        examples = []
        sentences = []
        for fold in np.unique(folds[[one.utterance for one in rated]]).tolist():
            log.info("scoring fold %d of %d", fold + 1, self.options.speaker_folds)
            training = [one for one in rated if folds[one.utterance] != fold]
            held_out = [one for one in rated if folds[one.utterance] == fold]
            assessor = self._train_scorer(training, alignments, model)
            for one, heard in zip(held_out, self.executor.map(self._hear, (assessor, vocabulary), held_out, "Scoring")):
                is_reader = readers is None or original(self.features.entries[one.utterance].speaker) in readers
                for text, hearing in heard:
                    wrong = self._wrong(text)[[attempt.word for attempt in hearing.attempts]]
                    is_real = text.words == one.words
                    calibrates = is_reader and (is_real or self.options.measures == "adapted")
                    examples.append(WordExample(hearing.phones, wrong, fold, calibrates))
                    if is_real and grades and one.name in grades:
                        sentences.append((hearing._replace(scores=np.zeros(0)), grades[one.name]))
        word_model = train_word_model(examples, len(alignments.phones), self.options, self.executor)
        grader = None
        if sentences:
            x = [sentence_vector(h, word_model.log_odds(h.phones)[:, -1], range(len(h.attempts))) for h, _ in sentences]
            grader = Grader.train(np.array(x), np.array([y for _, y in sentences]), model.front_end.dimensions)
        return replace(self._train_scorer(rated, alignments, model), word_model=word_model, grader=grader)

    def _wrong(self, one: RatedUtterance) -> BoolArray:
        return one.ratings <= self.options.wrong_up_to

    def _hear(self, shared: tuple[Assessor, list[str]], one: RatedUtterance) -> list[tuple[RatedUtterance, Hearing]]:
        """A recording against its text, and perhaps against a decoy made with the words of a vocabulary."""
        assessor, vocabulary = shared
        rng = np.random.default_rng([self.dataset.seed, one.utterance])
        texts = [one, self._decoy(one, vocabulary, rng)] if rng.random() < self.options.decoys else [one]
        frames = self.features.frames(one.utterance)
        scores = assessor.scores(frames)
        entries = self.lexicon.entries
        hearings = [assessor.hear(frames, scores, [entries[word] for word in text.words]) for text in texts]
        return [(text, hearing) for text, hearing in zip(texts, hearings) if hearing]

    def _decoy(self, one: RatedUtterance, vocabulary: list[str], rng: np.random.Generator) -> RatedUtterance:
        """Raters never met an omission or a substitution, so one is made up by changing the text."""
        place = int(rng.integers(len(one.words)))
        kind = rng.choice(["omitted", "alike", "other"], p=_DECOY_SHARES)
        said = self.lexicon.entries[one.words[place]]
        if kind == "alike":
            alike = process.extract(one.words[place], sorted(set(vocabulary)), scorer=fuzz.ratio, limit=_ALIKE_WORDS)
            vocabulary = [word for word, _, _ in alike]
        drawn = [vocabulary[index] for index in rng.integers(len(vocabulary), size=_DRAWS)]
        unsaid = [word for word in drawn if set(said).isdisjoint(self.lexicon.entries[word])]
        if not unsaid:
            return one
        rest = place if kind == "omitted" else place + 1
        words = [*one.words[:place], unsaid[0], *one.words[rest:]]
        return one._replace(words=words, ratings=np.hstack([one.ratings[:place], _UNSAID_RATING, one.ratings[rest:]]))

    def _train_scorer(self, rated: list[RatedUtterance], alignments: AlignmentSet, model: AcousticModel) -> Assessor:
        """An assessor that has no word model yet."""
        well_read = self._well_read(rated, alignments)
        if self.options.measures == "phone-graph":
            scorer = self._train_phone_scorer(rated, alignments, well_read)
            return Assessor(scorer.model, self.rivals, scorer)
        frames = []
        states = []
        for one in rated:
            labels, words, _ = well_read.utterances[one.name]
            own = self.features.frames(one.utterance)
            steps = np.where(words == NO_WORD, _SILENCE_STEP, _SPEECH_STEP)
            kept = (np.arange(len(own)) % steps == 0) & (labels != UNKNOWN) & ~blank(own)
            frames.append(own[kept].astype(np.float16))
            states.append(model.trans_model.states_of(labels[kept]))
        return Assessor(AdaptedModel.train(model, np.vstack(frames), np.concatenate(states)), self.rivals)

    def _train_phone_scorer(
        self, rated: list[RatedUtterance], alignments: AlignmentSet, well_read: AlignmentSet
    ) -> PhoneScorer:
        svm = SvmOptions(seed=self.dataset.seed)
        dataset = make_dataset(self.features, well_read, self.dataset, None, self.executor)
        basis = select_basis(dataset.samples, self.basis, self.executor)
        model = train_hybrid(dataset, basis, svm, HybridOptions(), TyingGuards(), self.executor)
        segment_options = SegmentOptions(cap=_SEGMENTS_PER_PHONE)
        segmental = train_segmental(self.features, well_read, segment_options, svm, self.executor)
        spoken = [alignments.utterances[one.name].segments().phones for one in rated]
        sentences = [[alignments.phones[phone] for phone in phones if phone > SILENCE_ID] for phones in spoken]
        bigram = from_arpa(estimate(sentences, alignments.phones[1:], LmOptions(order=2)))
        return PhoneScorer(model.compressed(_COMPRESSION), segmental, bigram)

    def _well_read(self, rated: list[RatedUtterance], alignments: AlignmentSet) -> AlignmentSet:
        """The alignments of `rated`, with no labels in the mispronounced words."""
        utterances = {}
        for one in rated:
            alignment = alignments.utterances[one.name]
            in_wrong_word = np.append(self._wrong(one), False)[alignment.words]  # Silence is word -1.
            labels = np.where(in_wrong_word, UNKNOWN, alignment.labels)
            utterances[one.name] = alignment._replace(labels=labels)
        return replace(alignments, utterances=utterances)
