"""Decoding."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.acoustic.options import AdaptOptions
from asrkit.cli.commands import command
from asrkit.cli.common import Lm, Tuning, WordMap
from asrkit.pipeline.options import TuneOptions
from asrkit.runtime.executor import Executor
from asrkit.search.options import OutputOptions, SearchOptions, Weights

if TYPE_CHECKING:
    from asrkit.runtime.staging import Writer


@command("svm lexicon.txt feats/dev tuning --lm lm", makes="tuning")
def tune(
    model: Path,
    lexicon: Path,
    features: Path,
    out: "Writer",
    options: TuneOptions,
    search: SearchOptions,
    executor: Executor,
    *,
    lm: Lm = None,
    map_: WordMap = None,
) -> str:
    """Choose the decoder's scales and penalty on held-out speakers."""
    from asrkit.acoustic.models import open_model
    from asrkit.features.store import FeatureSet
    from asrkit.pipeline.decoding import Language
    from asrkit.pipeline.tuning import DevSet, tune

    acoustic, language = open_model(model, search.coupling), Language.read(lexicon, lm, map_)
    weights, scores = tune(DevSet.of(acoustic, language, FeatureSet.open(features), search, executor), options)
    out.meta.update(weights=asdict(weights), score=scores.summary())
    return f"dev WER {scores.wer:.2f}% with " + ", ".join(f"{k.replace('_', '-')} {v:g}" for k, v in asdict(weights).items())


@command("svm lexicon.txt feats/test decode --lm lm --tuning tuning", makes="decode", cluster=True)
def decode(
    model: Path,
    lexicon: Path,
    features: Path,
    out: "Writer",
    weights: Weights,
    search: SearchOptions,
    outputs: OutputOptions,
    executor: Executor,
    *,
    lm: Lm = None,
    map_: WordMap = None,
    tuning: Tuning = None,
) -> str:
    """Recognise words by beam search, giving text, CTM with confidences, N-best lists and lattices."""
    from asrkit.acoustic.models import open_model
    from asrkit.features.store import FeatureSet
    from asrkit.pipeline.decoding import Language, read_weights, write_decode
    from asrkit.search.decoder import Decoder, resolved

    acoustic, language = open_model(model, search.coupling), Language.read(lexicon, lm, map_)
    chosen = resolved(acoustic, read_weights(tuning), weights)
    decoder = Decoder(acoustic, language.network(acoustic, search), chosen, search, outputs.lattice_beam)
    return write_decode(decoder, language, FeatureSet.open(features), outputs, executor, out)


@command("gmm lexicon.txt feats/test feats/test-adapted --first-pass decode", makes="features", cluster=True)
def adapt(
    gmm: Path,
    lexicon: Path,
    features: Path,
    out: "Writer",
    options: AdaptOptions,
    executor: Executor,
    *,
    first_pass: Annotated[Path | None, "Adapt to what this decode heard, instead of to the transcripts."] = None,
) -> str:
    """Map each speaker's features towards a GMM, by fMLLR or VTLN."""
    import numpy as np

    from asrkit.acoustic.adaptation import Adapter
    from asrkit.acoustic.models import open_gmm
    from asrkit.features.store import FeatureSet
    from asrkit.formats.lexicon import read_lexicon
    from asrkit.runtime.artifacts import open_artifact

    plain, adapter = FeatureSet.open(features), Adapter(open_gmm(gmm), read_lexicon(lexicon), options)
    transcripts = open_artifact(first_pass, "decode").meta["hypotheses"] if first_pass else plain.transcripts()
    adapted, transforms = adapter.adapt(plain, transcripts, executor, out.allocate("values", plain.values.shape, np.float32))
    adapted.save_index(out)
    out.array("transforms", transforms.astype(np.float32))
    return f"adapted {len(transforms)} speakers"
