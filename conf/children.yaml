# Children's speech. Each section holds the options of one command; COMMAND/NAME applies only to the system NAME.
profiles: [training, start, gmm, gmm_refined, svm, gmm_sat, svm_sat, svm_tied, triphone, triphone_classes,
           gmm_triphone, uniform, encoder]
prepare:
  dev-share: 0.25
train-lm:
  order: 3
train-lm/triphone_classes: &classes
  smoothing: kneser-ney
  classes: 48
train-gmm:
  gaussians: 16
train-gmm/gmm_sat:
  iterations: 14
adapt:
  iterations: 5  # A new child starts far from the model, so the first alignments are poor.
adapt/training:
  iterations: 2
adapt/start:
  iterations: 1

dataset:
  context: [-6, -3, 0, 3, 6]
  cap: 8000
  folds: 2
  lda: 64
dataset/gmm_triphone:  # Diagonal Gaussians do better on plain frames than on spliced ones.
  context: [0]
  lda: null
  cap: 40000
  refer: true
basis:
  size: 3000
  relative-gamma: 0.8
basis/svm_sat:
  size: 5000
  relative-gamma: 0.9
train-svm:
  c: 1.5
  tolerance: 0.2
train-triphones:
  word-positions: true
  max-leaves: 16
  min-separability: 0.62
  context-weight: 0.5
  tolerance: 0.2
train-triphones/gmm_triphone:
  context-weight: 0.7
compress:
  rank: 576
  float16: true

decode: &search
  beam: 12
  word-beam: 8
  max-active: 1500
  frame-step: 2
tie:
  <<: *search
  threshold: [0.7, 0.8]
tune:
  <<: *search
  prior-exponents: [0.15, 0.35]
  transition-scales: 0.5
tune/gmm: &gaussian
  frame-step: 1
  prior-exponents: 0
  transition-scales: 1
tune/gmm_sat: *gaussian
decode/gmm: &every-frame
  frame-step: 1
decode/gmm_sat: *every-frame
decode/gmm_refined: *every-frame
tune/gmm_refined:
  <<: *gaussian
  prior-exponents: [0.5, 1.1]
decode/triphone: &wider
  beam: 13
  word-beam: 9
  max-active: 2500
tune/triphone:
  <<: *wider
  prior-exponents: 0.2
  transition-scales: 1
decode/gmm_triphone:
  <<: [*wider, *every-frame]
tune/gmm_triphone:
  <<: [*wider, *every-frame]
  prior-exponents: [0.5, 1.1]
  transition-scales: 2
tune/uniform:
  prior-exponents: 0.15

train-assessor:
  speaker-folds: 2
  context: [-6, -3, 0, 3, 6]
  cap: 2000
  folds: 2
  lda: 64
  size: 1500
  relative-gamma: 0.8

# SVMs on a frozen encoder. Its frames change slowly, so they are taken further apart.
train-lm/encoder: *classes
dataset/encoder:
  context: [-8, -3, 0, 3, 8]
  cap: 4000
  folds: 2
  lda: 128
  lda-contexts: true
  lda-shrinkage: 0.03
basis/encoder:
  size: 2500
  relative-gamma: 0.5
train-svm/encoder:
  c: 2
compress/encoder:
  rank: 384
refine/encoder:
  offsets: [-14, -8, -3, 0, 3, 8, 14]
  vectors: true
  step-size: 0.02
  margin: 0.6
decode/encoder: &widest
  beam: 15
  word-beam: 11
  max-active: 3000
tune/encoder:
  <<: *widest
  prior-exponents: 0.25
  trials: 400
