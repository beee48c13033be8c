"""Options for training and adapting acoustic models."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class AlignOptions(Options):
    optional_silence: bool = option(True, "Allow silence before, between and after words.")


@dataclass(frozen=True)
class GmmOptions(AlignOptions):
    gaussians: int = option(8, "Most Gaussians in a state.", least=1, most=1024)
    frames_per_gaussian: int = option(
        30, "A state gets no more Gaussians than its frames can feed at this rate.", least=1
    )
    iterations: int = option(24, "Rounds of re-estimation. Mixtures grow over the middle half.", least=1)
    further_iterations: int = option(4, "With --like, the rounds in place of those.", least=1)
    realign_every: int = option(2, "Rounds between alignments, after the first third.", least=1)
    states_per_phone: int = option(3, "3, or 1 for one state that lasts at least three frames.", least=1, most=3)


@dataclass(frozen=True)
class DatasetOptions(Options):
    context: tuple[int, ...] = option((-4, -2, 0, 2, 4), "Offsets of the frames to splice.", least=-100, most=100)
    cap: int = option(2500, "Most frames of a state.", least=1)
    total: int | None = option(None, "Lower the cap until all the states together have about this many.", least=1)
    balance: str = option(
        "capped", "strict gives every state as few frames as the rarest.", choices=("capped", "strict")
    )
    folds: int = option(3, "Folds for calibration and cross-validation, by speaker.", least=2, most=20)
    lda: int | None = option(None, "Project the spliced frames to at most this many dimensions.", least=1)
    lda_shrinkage: float = option(
        0.1, "How far, at least, LDA pulls the within-state covariance to the identity.", least=0
    )
    lda_contexts: bool = option(False, "Let LDA also tell a state's neighbouring phones apart, for triphones.")
    hard_share: float = option(
        0.5, "With --hard-for, the share of a capped state that is its hardest frames.", least=0, most=1
    )
    states_per_phone: int = option(3, "3, or 1 for one state that lasts at least three frames.", least=1, most=3)
    seed: int = option(0, "Seed of the sampling and the folds.", least=0)


@dataclass(frozen=True)
class HybridOptions(Options):
    scheme: str = option("ovo", "A machine for each pair of states, or for each state.", choices=("ovo", "ovr"))
    coupling: str = option("price", "How pairwise probabilities become posteriors.", choices=("price", "wlw"))
    tie_below: float | None = option(
        None, "Cross-validate a sample first, and never train the pairs less accurate than this.", above=0, most=1
    )
    tie_sample: float = option(0.2, "The share of the frames in that sample.", above=0, most=1)


@dataclass(frozen=True)
class RefineOptions(Options):
    offsets: tuple[int, ...] = option(
        (-18, -12, -8, -4, -2, 0, 2, 4, 8, 12, 18), "The frames whose posteriors the layer sees.", least=-100, most=100
    )
    vectors: bool = option(False, "The layer also sees the vector that the model scores.")
    margin: float = option(0.3, "Bonus of a rival path, for each frame in a wrong phone.", least=0, most=10)
    epochs: int = option(3, "Passes over the frames. 0 takes away the layer that a model has.", least=0)
    step_size: float = option(0.007, "The most that an update moves a weight, roughly.", above=0, most=1)
    scale: float | None = option(
        None, "The layer sees the scores times this. Unset, it is 1 for an SVM and 0.3 for a GMM.", above=0, most=10
    )
    max_frames: int = option(2_000_000, "Train on a sample of about this many frames, if there are more.", least=1)
    seed: int = option(0, "Seed of the sample and its order.", least=0)


@dataclass(frozen=True)
class AdaptOptions(AlignOptions):
    method: str = option(
        "fmllr", "vtln warps frequency; fmllr is a full affine map.", choices=("fmllr", "vtln", "both")
    )
    iterations: int = option(2, "Steps of alignment and estimation.", least=1)
    rounds: int = option(
        1, "With --first-pass: decode with the GMM and adapt again, to this many rounds in all.", least=1
    )
    repeat_share: float = option(
        0.4,
        "With --first-pass: of a sentence that a speaker says many times, trust only the best fits, "
        "as many as this share of the speaker's repeats of an average sentence.",
        above=0,
    )
    prior_frames: float = option(
        300.0, "Weight of the training statistics, which hold short speakers in place.", above=0
    )
    silence_weight: float = option(0.1, "Weight of silent frames.", least=0, most=1)


@dataclass(frozen=True)
class ContextOptions(Options):
    combine: str = option(
        "shared",
        "shared: one tree per state. product and average: two trees per confusable pair, as in the thesis.",
        choices=("shared", "product", "average"),
    )
    word_positions: bool = option(False, "Also ask whether a neighbouring phone is in another word.")
    min_occupancy: int = option(150, "Fewest frames in a cluster.", least=10)
    min_gain: float = option(1.002, "Pair trees: least ratio of separability after a split to that before.", least=1)
    min_separability: float = option(
        0.7, "Shared trees: least accuracy of telling the two sides apart.", least=0.5, most=1
    )
    max_leaves: int = option(8, "Most clusters in a tree.", least=2)
    confusable: float = option(0.9, "Pair trees: grow them only for pairs less accurate than this.", least=0, most=1)
    max_pairs: int = option(150, "Pair trees: grow them for at most this many pairs.", least=1)
    train_cap: int = option(100, "Most frames of a cluster that train a trial machine.", least=10)
    eval_cap: int = option(300, "Most frames of a cluster that test one.", least=10)
    max_questions: int = option(
        6, "Cross-validate this many questions at a node, picked by the means' distance.", least=1
    )
    near_centroids: int = option(
        1000, "Compact models: train a state's machines on this many of the centroids, the nearest.", least=1
    )
    multi_rule: bool = option(True, "Pair trees: reuse a node's trials to split off several clusters at once.")
    context_weight: float = option(
        1.0, "Shared trees: weight of the cluster's log posterior within its state.", least=0
    )
    gaussians: int = option(8, "With --trees, the most Gaussians in a leaf.", least=1, most=1024)


@dataclass(frozen=True)
class SegmentOptions(Options):
    ratio: tuple[int, ...] = option(
        (3, 4, 3), "Proportions of the regions whose means make a segment's vector.", least=1
    )
    cap: int = option(1500, "Most segments of a phone.", least=1)
    folds: int = option(3, "Folds for calibration, by speaker.", least=2, most=20)


@dataclass(frozen=True)
class ClassifyOptions(Options):
    decision: str = option("posterior", "How a frame's state is chosen.", choices=("posterior", "voting", "ddag"))
    confusions: int = option(10, "How many of the commonest confusions to list.", least=0)
