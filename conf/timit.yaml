# TIMIT. Transcripts list their silences, so none is optional.
profiles: [training, gmm, svm, hierarchy, sequence, encoder]
features/training:
  speeds: [0.9, 1.0, 1.1]
train-lm:
  order: 2
train-gmm:
  optional-silence: false
  iterations: 16
dataset:
  cap: 2000
  lda: 40
tune: &search
  optional-silence: false
decode: *search
tie: *search
dataset/hierarchy:
  states-per-phone: 1
  cap: 1000
basis/sequence:
  size: 2000

# SVMs on a frozen encoder. Its frames change slowly, so they are taken further apart.
dataset/encoder:
  context: [-8, -3, 0, 3, 8]
  cap: 2000
  folds: 2
  lda: 72
  lda-shrinkage: 0.01
basis/encoder:
  size: 3000
  relative-gamma: 0.8
train-svm/encoder:
  tolerance: 0.2
compress/encoder:
  rank: 384
  float16: true
# On the few minutes of the TIMIT sample, a refinement adds errors on held-out speakers.
refine/encoder:
  epochs: 0
