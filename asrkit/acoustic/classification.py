"""Frame classification against an alignment: accuracy and confusions."""

from collections import Counter
from typing import Any

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.base import Model
from asrkit.acoustic.options import ClassifyOptions
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import speech_blocks
from asrkit.runtime.arrays import IntArray
from asrkit.runtime.executor import Executor


def classify(
    model: Model, features: FeatureSet, alignments: AlignmentSet, options: ClassifyOptions, executor: Executor
) -> dict[str, Any]:
    """`error` counts wrong phones, and `state_accuracy` right states. A confusion is said, heard and frames.

    A model with distances between phones also gets `tree_error`, the mean distance from the true phone.
    """
    model.front_end.require(features.front_end, features.source)
    trans_model = model.trans_model
    true_states = alignments.states_for(features, trans_model)
    aligned = true_states >= 0
    true_states = true_states[aligned]
    true_phones = trans_model.phone_of[true_states]

    def classify_utterance(_: None, utterance: int) -> IntArray:
        frames = features.frames(utterance)
        states = np.zeros(len(frames), np.int64)  # Blank frames are not aligned, so they do not count.
        for block in speech_blocks(frames):
            states[block.rows] = model.classify(block.run, block.part, options.decision)
        return states

    states = np.concatenate(list(executor.map(classify_utterance, None, range(len(features)), "Classifying")))[aligned]
    phones = trans_model.phone_of[states]
    wrong = phones != true_phones
    names = np.array(trans_model.phones)
    confusions = Counter(zip(names[true_phones[wrong]].tolist(), names[phones[wrong]].tolist()))
    results = {
        "frames": len(true_phones),
        "state_accuracy": round(100 * float(np.mean(states == true_states)), 2),
        "error": round(100 * float(wrong.mean()), 2),
        "confusions": [[*pair, frames] for pair, frames in confusions.most_common(options.confusions)],
    }
    distances = model.phone_distances()
    if distances is not None:
        results["tree_error"] = round(float(distances[true_phones, phones].mean()), 4)
    return results
