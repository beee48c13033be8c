#!/usr/bin/env python3
"""How well a bundle's word confidences tell right words from wrong ones, on a transcribed data directory."""

import argparse
import json
from pathlib import Path

import numpy as np
from measuring import asrkit

from asrkit.evaluation.detection import area_under_curve
from asrkit.evaluation.errors import aligned_words
from asrkit.formats.tables import read_transcripts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle")
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()
    references = read_transcripts(arguments.data / "text")
    confidences = []
    right = []
    for line in asrkit("transcribe", arguments.bundle, arguments.data, "--format", "json").output.splitlines():
        result = json.loads(line)
        said = [word.lower() for word in references[result["name"]]]
        pairs = aligned_words(said, [word["word"].lower() for word in result["words"]])
        right += [reference == recognised for reference, recognised in pairs if recognised]
        confidences += [word["confidence"] for word in result["words"]]
    figures = {
        "words": len(right),
        "auc": round(area_under_curve(np.array(confidences), np.array(right)), 3),
        "mean_confidence": round(float(np.mean(confidences)), 3),
        "share_right": round(float(np.mean(right)), 3),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
