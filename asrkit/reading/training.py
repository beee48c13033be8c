"""Training an assessor on rated readings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from asrkit.acoustic.alignments import Aligner, AlignmentSet
from asrkit.acoustic.dataset import make_dataset, speaker_folds
from asrkit.acoustic.hybrid.segmental_training import train_segmental
from asrkit.acoustic.hybrid.training import train_hybrid
from asrkit.acoustic.options import DatasetOptions, HybridOptions, SegmentOptions
from asrkit.align.alignment import UNKNOWN
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.kaldi.datadir import original
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import from_arpa
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.reading.assessor import Assessor
from asrkit.reading.confidence import Hearing, PhoneScorer, segment_means
from asrkit.reading.grades import Grader, sentence_vector
from asrkit.reading.options import AssessorOptions
from asrkit.reading.pooled import PooledScorer
from asrkit.reading.ratings import RatedUtterance
from asrkit.reading.word_training import WordExample, train_word_model
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.basis import select_basis
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions, TyingGuards

_SEGMENTS_PER_PHONE = 500
_COMPRESSION = CompressOptions(rank=512, float16=True)
_UNSAID_RATING = -np.inf


@dataclass(frozen=True)
class AssessorTrainer:
    features: FeatureSet
    lexicon: Lexicon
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
        examples = []
        sentences = []
        for fold in np.unique(folds[[one.utterance for one in rated]]).tolist():
            log.info("scoring fold %d of %d", fold + 1, self.options.speaker_folds)
            training = [one for one in rated if folds[one.utterance] != fold]
            held_out = [one for one in rated if folds[one.utterance] == fold]
            readings = held_out + self._decoys(held_out)
            scorer = self._train_scorer(training, alignments, model)
            hearings = self.executor.map(self._hear, Assessor(scorer.model, scorer), readings, "Scoring")
            for number, (one, hearing) in enumerate(zip(readings, hearings)):
                if not hearing:
                    continue
                is_real = number < len(held_out)
                wrong = self._wrong(one)[[attempt.word for attempt in hearing.attempts]]
                calibrates = is_real and (readers is None or self._speaker(one) in readers)
                examples.append(WordExample(hearing.phones, wrong, fold, calibrates))
                if is_real and grades and one.name in grades:
                    sentences.append((hearing, grades[one.name]))
        word_model = train_word_model(examples, len(alignments.phones), self.options, self.executor)
        scorer = self._train_scorer(rated, alignments, model)
        grader = None
        if sentences:
            x = [sentence_vector(h, word_model.log_odds(h.phones)[:, -1], range(len(h.attempts))) for h, _ in sentences]
            grader = Grader.train(np.array(x), np.array([y for _, y in sentences]), model.front_end.dimensions)
        return Assessor(scorer.model, scorer, word_model, grader)

    def _speaker(self, one: RatedUtterance) -> str:
        return original(self.features.entries[one.utterance].speaker)

    def _wrong(self, one: RatedUtterance) -> BoolArray:
        return one.ratings <= self.options.wrong_up_to

    def _hear(self, assessor: Assessor, one: RatedUtterance) -> Hearing | None:
        return assessor.hear(self.features.frames(one.utterance), one.words, self.lexicon)

    def _decoys(self, rated: list[RatedUtterance]) -> list[RatedUtterance]:
        """Raters never met a skipped word or another sentence, so both are made up by changing the text."""
        rng = np.random.default_rng(self.dataset.seed)
        decoys = []
        for number in range(round(self.options.decoys * len(rated))):
            one, other = (rated[index] for index in rng.integers(len(rated), size=2))
            place = rng.integers(len(one.words) + 1)
            unsaid = [word for word in other.words if word not in one.words]
            if not unsaid:
                continue
            if number % 4 == 0:
                words = unsaid
                ratings = np.full(len(unsaid), _UNSAID_RATING)
            else:
                skipped = unsaid[rng.integers(len(unsaid))]
                words = [*one.words[:place], skipped, *one.words[place:]]
                ratings = np.insert(one.ratings, place, _UNSAID_RATING)
            decoys.append(one._replace(words=words, ratings=ratings))
        return decoys

    def _train_scorer(
        self, rated: list[RatedUtterance], alignments: AlignmentSet, model: AcousticModel
    ) -> PhoneScorer | PooledScorer:
        well_read = self._well_read(rated, alignments)
        if self.options.measures == "phone-graph":
            return self._train_phone_scorer(rated, alignments, well_read)
        segments = [well_read.utterances[one.name].segments() for one in rated]
        pooled = np.vstack(
            [segment_means(self.features.frames(one.utterance), own) for one, own in zip(rated, segments)]
        )
        phones = np.concatenate([own.phones for own in segments])
        return PooledScorer.train(model, pooled[phones != UNKNOWN], phones[phones != UNKNOWN])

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
