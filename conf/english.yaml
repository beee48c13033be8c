# The ready English model. Each section holds the options of one command; COMMAND/NAME applies only to the step NAME.
profiles: [readers, training, held-out, encoder]
prepare:
  dev-share: 0.11
prepare/readers:
  dev-share: 0.25
train-gmm:
  gaussians: 16
features/training:
  copies: 1
features/held-out:
  copies: 2
  noise-clips: 3

dataset:
  context: [-8, -3, 0, 3, 8]
  cap: 6000
  folds: 2
  lda: 128
  lda-contexts: true
  lda-shrinkage: 0.01
basis:
  size: 3000
  relative-gamma: 0.8
train-svm:
  tolerance: 0.2
refine:
  max-frames: 1500000
train-triphones:
  word-positions: true
  max-leaves: 16
  min-separability: 0.62
  context-weight: 0.5
  tolerance: 0.2
# The rank is what keeps the model under 25 MB.
compress:
  rank: 384
  float16: true

tune:
  beam: 18
  word-beam: 7
  last-phone-beam: 10
  max-active: 5000
  boundary-step: 2
  trials: 10000
  frame-step: 2
  prior-exponents: 0.15
# Tuning needs rich lattices. The best path is about as good on dev with a narrower search.
bundle: &narrower
  beam: 16
  max-active: 2500
decode: *narrower

# A step of 4 keeps the wait for a wake phrase cheap. The bonus was chosen on a third of the wake-word recordings.
train-spotter:
  keyword-share: 1
  pairs: 2000
  hours: 1.3
  epochs: 2
  aggressiveness: 10
  call-bonus: 2
  calibration-keywords: 900
  frame-step: 4

train-assessor:
  measures: adapted
  decoys: 1
