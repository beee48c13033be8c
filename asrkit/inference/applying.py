"""What the commands that use a bundle do: read their audio, apply it, and write the results."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from textwrap import shorten

from asrkit.audio.stream import read_stream
from asrkit.features.extraction import RawFeatures
from asrkit.inference.alignment import align_words, phone_lexicon
from asrkit.inference.assessment import assess_words
from asrkit.inference.bundle import Bundle
from asrkit.inference.outputs import Output, as_json
from asrkit.inference.recogniser import Recogniser
from asrkit.inference.sources import Sources
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import transcribe
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.intervals import format_srt, subtitle_cues
from asrkit.large_margin.options import SpotOptions
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.reading import verdicts
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import UsageError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log

_STREAM = "stdin"


def transcribe_all(bundle: Bundle, sources: Sources, output: Output) -> None:
    output.expect(sources.utterances)
    if not output.shows_confidences:
        bundle = bundle.without_confidences()
    by_speaker = bundle.front_end.cmvn == "speaker" or len(bundle.passes) > 1
    for batch in sources.batches(bundle.front_end, "Transcribing", by_speaker):
        for raw, transcript in zip(batch, transcribe(bundle, batch, sources.executor)):
            if transcript.rejected and output.format != "json":
                log.info("%s: rejected, at confidence %.2f", raw.entry.name, transcript.confidence)
            output.write_transcript(raw.entry.name, transcript)
    output.finish()
    sources.close()


def transcribe_standard_input(bundle: Bundle, executor: Executor, output: Output) -> None:
    """Print after every pause. A TextGrid, or a file, is written once the stream has ended."""
    output.expect([Utterance(_STREAM, "-", _STREAM)])
    recogniser = Recogniser(bundle, executor)
    chunks, rate = read_stream(sys.stdin.buffer, output.reading)
    pieces = recogniser.stream(chunks, rate)
    if output.format == "textgrid" or output.folder:
        output.write_transcript(_STREAM, Transcript.joined(pieces))
    elif output.format == "srt":
        written = 0
        for piece in pieces:
            cues = subtitle_cues(piece.words)
            output.write(_STREAM, format_srt(cues, written + 1))
            written += len(cues)
    else:
        for piece in pieces:
            output.write_transcript(_STREAM, piece)


def align_all(bundle: Bundle, sources: Sources, phones: bool, output: Output) -> None:
    """With `phones`, the transcripts are strings of phones."""
    output.expect(sources.utterances)
    transcripts = [one.words or () for one in sources.utterances]
    lexicon = phone_lexicon(bundle) if phones else bundle.proposing_lexicon_for(transcripts)
    lexicon.spell_all({one.name: one.words or () for one in sources.utterances})  # Reports the unknown words.

    def align(raw: RawFeatures, features: FloatArray) -> Transcript:
        return align_words(bundle, raw, features, lexicon)

    for name, _, transcript in sources.apply(bundle.front_end, align, "Aligning"):
        if transcript.mismatches:
            _warn_of_mismatches(name, transcript)
        output.write_transcript(name, transcript)
    output.finish()
    sources.close()


def _warn_of_mismatches(name: str, transcript: Transcript) -> None:
    places = [f"{item.start:.1f} to {item.end:.1f} s ({shorten(item.label, 50)})" for item in transcript.mismatches]
    message = "%s: the text does not fit the audio from %s. Listen there, and correct the text."
    log.warning(message, name, listing(places))


def spot_all(bundle: Bundle, sources: Sources, keywords: Sequence[str], options: SpotOptions, output: Output) -> None:
    if not keywords:
        raise UsageError("there is nothing to look for. Give at least one --keyword.")
    output.expect(sources.utterances)
    search = KeywordSearch.of(bundle, keywords, options)
    for name, duration, hits in sources.apply(bundle.front_end, lambda _, features: search.hits(features), "Spotting"):
        if output.format == "json":
            output.write_json(name, {"hits": as_json(hits, "keyword")})
        elif output.format == "ctm":
            unspaced = [hit._replace(label="_".join(hit.label.split())) for hit in hits]
            output.write_tiers(name, {"words": unspaced}, duration)
        else:
            lines = [f"{name} {hit.start:.2f} {hit.end:.2f} {hit.score:.3f} {hit.label}\n" for hit in hits]
            output.write(name, "".join(lines))
    output.finish()
    sources.close()


def assess_all(bundle: Bundle, sources: Sources, threshold: float, distractors: Path | None, output: Output) -> None:
    output.expect(sources.utterances)
    mispronunciations = read_lexicon(distractors) if distractors else None
    lexicon = bundle.proposing_lexicon_for([one.words or () for one in sources.utterances])

    def assess(raw: RawFeatures, features: FloatArray) -> list[verdicts.WordVerdict]:
        return assess_words(bundle, features, raw.entry.words or (), lexicon, threshold, mispronunciations)

    for name, duration, words in sources.apply(bundle.front_end, assess, "Assessing"):
        if output.format == "json":
            output.write_json(name, {"words": [asdict(word) for word in words]})
        elif output.format == "textgrid":
            output.write_tiers(name, verdicts.as_tiers(words), duration)
        else:
            output.write(name, f"{name}\n{verdicts.format_table(words)}")
    output.finish()
    sources.close()
