"""Decode a feature set, and store what was recognised."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from asrkit.acoustic.base import Model
from asrkit.confidence.verifier import Verification, Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.lattice import Hypothesis, Lattice, format_slf
from asrkit.decoder.options import OutputOptions, Weights
from asrkit.decoding.lang import Lang
from asrkit.features.frames import Frames, to_seconds
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.tables import format_table, read_transcripts
from asrkit.io.labels.intervals import Interval, format_ctm
from asrkit.io.labels.placement import write_recordings
from asrkit.lexicon.pieces import join_intervals
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Artifact, digest_of, open_artifact
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.scoring.errors import WordErrors
from asrkit.scoring.normaliser import Normaliser
from asrkit.text.orthography import rules_file

_FRAMES_PER_TASK = 2000
_WORDS_ONLY = OutputOptions()


class Recognition(NamedTuple):
    """One utterance's best words and, where asked for, its N-best list and lattice.

    The words are whole, while those two keep any word pieces. `reached_final` is as in `Lattice`. If it was verified,
    there are the whole sentence's `confidence` and `FrameFit.speechlike`.
    There is a `lattice` if one is to be written, or the decoder keeps rivals.
    """

    words: list[Interval]
    nbest: Sequence[Hypothesis] = ()
    reached_final: bool = True
    confidence: float | None = None
    speechlike: FloatArray | None = None
    lattice: Lattice | None = None

    @property
    def labels(self) -> list[str]:
        return [word.label for word in self.words]


def read_weights(tuning: Path | None) -> Weights:
    if not tuning:
        return Weights()
    return Weights(**open_artifact(tuning, "tuning").meta["weights"])


def recognise(
    decoder: Decoder,
    features: Frames,
    outputs: OutputOptions = _WORDS_ONLY,
    verification: Verification | None = None,
    scores: FloatArray | None = None,
) -> Recognition:
    """Of one utterance. Its `scores` may be known already."""
    lattice, fit = decoder.decode(features, verification is not None, scores)
    entries, sentence = verification.apply(lattice, fit) if verification and fit else (lattice.intervals(), None)
    return Recognition(
        words=join_intervals(entries),
        nbest=lattice.nbest(outputs.nbest) if outputs.nbest else (),
        reached_final=lattice.reached_final,
        confidence=sentence,
        speechlike=fit.speechlike if fit else None,
        lattice=lattice if outputs.lattices or decoder.keeps_rivals else None,
    )


def decode_all(
    decoder: Decoder, features: FeatureSet, executor: Executor, *wanted: Any
) -> Iterator[tuple[str, Recognition]]:
    """Each utterance's name and what was recognised in it, in order. Further arguments are those of `recognise`."""
    decoder.model.front_end.require(features.front_end, features.source)
    for run in executor.map(_decode_run, (decoder, features, wanted), features.runs(_FRAMES_PER_TASK), "Decoding"):
        yield from run


def _decode_run(shared: tuple[Decoder, FeatureSet, tuple], utterances: range) -> list[tuple[str, Recognition]]:
    decoder, features, wanted = shared
    return [(features.entries[u].name, recognise(decoder, features.frames(u), *wanted)) for u in utterances]


def warn_of_unfinished(results: Mapping[str, Recognition | Lattice]) -> list[str]:
    """Name the utterances in which no path reached the end of the grammar, and return them."""
    unfinished = [name for name, one in results.items() if not one.reached_final]
    if unfinished:
        log.warning(
            "no path reached the end of the grammar in %s, so the incomplete sentence is left out. "
            "Check that the grammar allows what was said, or widen --beam and --word-beam.",
            listing(unfinished),
        )
    return unfinished


def write_decode(
    decoder: Decoder,
    lang: Lang,
    tuning: Path | None,
    features: FeatureSet,
    outputs: OutputOptions,
    executor: Executor,
    out: Writer,
) -> str:
    """Decode into an artifact, and return its summary. The verifier of any `tuning` gives the confidences."""
    verifier = Verifier.within(open_artifact(tuning, "tuning")) if tuning else None
    verification = Verification(decoder.model, lang.lexicon, verifier) if verifier else None
    recognitions = {}
    for name, recognition in decode_all(decoder, features, executor, outputs, verification):
        if recognition.lattice:
            out.text(f"lattices/{quote(name, safe='')}.slf", format_slf(recognition.lattice, name))
        recognitions[name] = recognition._replace(lattice=None)
    summary = save_recognitions(recognitions, lang.normaliser, features, out)
    out.meta["unfinished"] = warn_of_unfinished(recognitions)
    if out.meta["unfinished"]:
        summary += f"; {len(out.meta['unfinished'])} did not finish the grammar"
    if isinstance(decoder.model, Model) and "evaluated" in (figures := decoder.model.figures()):
        out.meta["evaluated"] = figures["evaluated"]
        summary += f"; {out.meta['evaluated']}% of the classifiers evaluated"
    return summary


def save_recognitions(
    recognitions: Mapping[str, Recognition], normaliser: Normaliser, features: FeatureSet, out: Writer
) -> str:
    """Write text, CTM and any N-best lists, and the references and error rate where the features have transcripts."""
    entries = [*features.entries, *features.skipped]
    hypotheses = {name: one.labels for name, one in recognitions.items()}
    text = {entry.name: normaliser.mapped(hypotheses.get(entry.name, [])) for entry in entries}
    out.text("text", format_table(text))
    if normaliser.rules:
        out.text(rules_file(Path("text")).name, normaliser.rules.format())
    timed = {name: normaliser.rewrite(one.words) for name, one in recognitions.items()}
    out.text("words.ctm", format_ctm(timed))
    write_recordings(out, {name: {"words": words} for name, words in timed.items()}, features.places, textgrids=False)
    if any(one.nbest for one in recognitions.values()):
        lists = {name: [hypothesis._asdict() for hypothesis in one.nbest] for name, one in recognitions.items()}
        lines = [json.dumps({"utterance": name, "hypotheses": own}, ensure_ascii=False) for name, own in lists.items()]
        out.text("nbest.jsonl", "\n".join(lines) + "\n")
    seconds = to_seconds(len(features.values))
    out.meta.update(hypotheses=hypotheses, origin=features.origin, audio_seconds=seconds)
    summary = f"decoded {counting(len(recognitions), 'utterance')}, {seconds:.0f} s of audio"

    references = {entry.name: entry.words for entry in entries if entry.words is not None}
    if references:
        mapped = {name: normaliser.mapped(words) for name, words in references.items()}
        out.text("reference", format_table(mapped))
        out.text("utt2spk", format_table({entry.name: entry.speaker for entry in entries}))
        out.meta["score"] = WordErrors.of(references, hypotheses, normaliser).summary()
        summary += f"; WER {out.meta['score']['wer']:.2f}%"
    return summary


def errors_of(decode: Artifact) -> WordErrors:
    if "score" not in decode.meta:
        raise InputError(f"{decode.path}: has no transcripts to score against. Add `text` to its data.")
    references = read_transcripts(decode.path / "reference")
    return WordErrors.of(references, read_transcripts(decode.path / "text"), Normaliser.of_decode(decode.path / "text"))


def record_dev_errors(errors: WordErrors, out: Writer) -> None:
    """Keep what `pick` needs to compare systems utterance by utterance. It holds none of their names or words."""
    out.array("dev_errors", errors.table)
    out.meta["dev_set"] = digest_of(errors.names)


def read_nbest(decode: Artifact) -> dict[str, list[Hypothesis]]:
    if "nbest.jsonl" not in decode.manifest["files"]:
        raise InputError(f"{decode.path}: has no N-best lists. Decode again with --nbest 20.")
    nbest = {}
    with (decode.path / "nbest.jsonl").open(encoding="utf-8") as lines:
        for record in map(json.loads, lines):
            nbest[record["utterance"]] = [Hypothesis(**one) for one in record["hypotheses"]]
    return nbest
