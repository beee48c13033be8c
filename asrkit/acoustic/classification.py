"""Frame classification against an alignment: accuracy and confusions."""

from typing import Any

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.base import Model
from asrkit.acoustic.options import ClassifyOptions
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import speech_blocks
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.runtime.arrays import IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor


def classify(
    model: Model, features: FeatureSet, alignments: AlignmentSet, options: ClassifyOptions, executor: Executor
) -> dict[str, Any]:
    """`error` counts wrong phones, and `state_accuracy` right states.

    A model with distances between phones also gets `tree_error`, the mean distance from the true phone.
    """
    model.front_end.require(features.front_end, features.source)
    trans_model = model.trans_model
    labels = alignments.labels_for(features)
    aligned = labels >= 0
    aligned_phones, positions = np.divmod(labels[aligned], POSITIONS)
    true_phones = _in_trans_model(aligned_phones, alignments, trans_model)
    left, right = 0, 0
    if trans_model.contextual:
        contexts, word_edges = alignments.contexts_for(features)
        contexts = _in_trans_model(contexts[aligned], alignments, trans_model)
        across = np.array([trans_model.across_words(phone) for phone in range(len(trans_model.phones))])
        left, right = np.where(word_edges[aligned], across[contexts], contexts).T
    true_states = trans_model.table[true_phones, left, right, positions]

    states = _classify_frames(model, features, options.decision, executor)[aligned]
    phones = trans_model.phone_of[states]

    results = {
        "frames": len(true_phones),
        "state_accuracy": round(100 * float(np.mean(states == true_states)), 2),
        "error": round(100 * float(np.mean(phones != true_phones)), 2),
        "confusions": _commonest_confusions(true_phones, phones, trans_model.phones, options.confusions),
    }
    distances = model.phone_distances()
    if distances is not None:
        results["tree_error"] = round(float(distances[true_phones, phones].mean()), 4)
    return results


def _in_trans_model(phones: IntArray, alignments: AlignmentSet, trans_model: TransitionModel) -> IntArray:
    """Renumber an alignment's phones as the model numbers them."""
    used = {alignments.phones[phone] for phone in np.unique(phones)}
    unknown = sorted(used - set(trans_model.phones))
    if unknown:
        raise InputError(
            f"{alignments.source}: has phones that the model lacks: {', '.join(unknown)}. Use one lexicon."
        )
    ids = np.array([trans_model.ids.get(name, 0) for name in alignments.phones])
    return ids[phones]


def _classify_frames(model: Model, features: FeatureSet, decision: str, executor: Executor) -> IntArray:
    """The state that the model chooses for each frame [N]. Blank frames, which are not counted, get state 0."""

    def classify_utterance(_: None, utterance: int) -> IntArray:
        frames = features.frames(utterance)
        states = np.zeros(len(frames), np.int64)
        for block in speech_blocks(frames):
            states[block.rows] = model.classify(block.run, block.part, decision)
        return states

    states = executor.map(classify_utterance, None, range(len(features)), "Classifying")
    return np.concatenate(list(states))


def _commonest_confusions(
    true_phones: IntArray, phones: IntArray, names: tuple[str, ...], most: int
) -> list[list[str | int]]:
    """Rows of the true phone, the phone that it was taken for, and the number of frames."""
    wrong = phones != true_phones
    pairs, counts = np.unique(np.column_stack([true_phones, phones])[wrong], axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:most]
    return [[names[pairs[row, 0]], names[pairs[row, 1]], int(counts[row])] for row in commonest]
