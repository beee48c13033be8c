"""Transcribing and aligning."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, NewLm, OutputDir, Overwrite, PerUtterance, Phrases, Text
from asrkit.inference.options import STREAMING, RejectOptions, TimingOptions, TranscribeOptions
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.runtime.executor import Executor

SpeechTier = Annotated[str | None, "The TextGrid or ELAN tier that holds the transcript, or several: ann,bob."]


@command("work/final one.wav two.mp3")
def transcribe(
    bundle: BundlePath,
    audio: list[Path],
    options: TranscribeOptions,
    rejection: RejectOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    lm: NewLm = None,
    phrases: Phrases = None,
    lexicon: MoreWords = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Turn audio files, folders of them, a data directory or standard input (-) into words.

    A word of --lm or --phrases that the bundle lacks gets a proposed pronunciation, which is shown.
    """
    from asrkit.audio.stream import read_stream
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources
    from asrkit.inference.transcription import transcriber_of

    opened = Bundle.for_audio(bundle).with_language(lm, phrases, lexicon)
    transcriber = transcriber_of(opened, rejection, executor, confidences=options.format in ("json", "ctm"))
    output = Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=(lm, phrases, lexicon))
    if audio == [Path("-")]:
        chunks, rate = read_stream(sys.stdin.buffer, reading)
        live = LiveRecogniser(transcriber, rate, STREAMING)
        output.write_stream("stdin", live.results(chunks))
    else:
        sources = Sources(audio, reading, executor, skip.strict, options.one_speaker)
        sources.transcribe(transcriber, replace(output, mirror=sources.mirror) if options.format == "eaf" else output)


@command('work/final one.wav --text "three five one" --format textgrid')
def timings(
    bundle: BundlePath,
    audio: list[Path],
    options: TimingOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    text: Text = None,
    phones: Annotated[bool, "The text is phones, not words."] = False,
    speech_tier: SpeechTier = None,
    lexicon: Annotated[Path | None, "Pronunciations to add. With `english`, they may be any language's IPA."] = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Align audio with its text, giving the times of words and phones.

    Passages that only the audio or only the text has are left out, and flagged. It uses the bundle's large-margin
    aligner if there is one, and Viterbi alignment otherwise.
    """
    from asrkit.corpora.folders import Script
    from asrkit.corpora.transcripts import text_turns
    from asrkit.features.extraction import RawFeatures
    from asrkit.features.frames import Frames
    from asrkit.inference.alignment import ADAPTATION_SECONDS, Aligner
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output, Result, transcript_result
    from asrkit.inference.sources import Sources
    from asrkit.io.kaldi.datadir import Utterance
    from asrkit.io.labels.cues import Cue

    def turns_of(one: Utterance) -> Sequence[Cue]:
        if text is not None:
            return text_turns(text.splitlines())
        return one.turns if isinstance(one, Script) else [Cue(" ".join(one.words or ()))]

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(audio, reading, executor, skip.strict, False, text is None, speech_tier, scripts=True)
    sources.transcripts(text)
    output = Output(
        options.format, reading, output_dir, overwrite, per_utterance, options.tier, [lexicon], sources.mirror, True
    )
    aligner = Aligner(opened, list(map(turns_of, sources.utterances)), lexicon, phones)
    rate = opened.front_end.rate
    sources.find_channels(rate, aligner.fits)
    aligner.adapt((samples, turns_of(one)) for one, samples in sources.sample(rate, ADAPTATION_SECONDS))
    turns = {one.name: turns_of(one) for one in sources.utterances}

    def align(raw: RawFeatures, features: Frames) -> Result:
        return transcript_result(raw.entry.name, aligner.align(raw, features, turns[raw.entry.name]))

    sources.apply(aligner.front_end, align, "Aligning", output)
