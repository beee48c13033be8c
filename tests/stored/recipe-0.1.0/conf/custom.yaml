# Your own corpus. Give changes with --config; they are applied on top of these.
# For telephone or other 8 kHz audio, add `features: {rate: 8000}`.
profiles: [training, start, gmm, svm, encoder, open, gmm_sat, svm_sat, triphone]
lexicon:
  unused: 20000
train-lm:
  order: 2
dataset:
  cap: 3000
  lda: 64
basis:
  size: 2000
compress:
  rank: 768
  float16: true
decode: &search
  beam: 20
  word-beam: 14
tune:
  <<: *search
  criterion: mean
pick:
  significance: 0.05
  criterion: mean

# Gaussians that have heard little speech leave thousands of paths within the beam, which gain nothing.
decode/gmm:
  max-active: 600
tune/gmm:
  max-active: 600
  prior-exponents: [0]

# SVMs on a frozen encoder, whose frames are further apart than 10 ms.
dataset/encoder:
  context: [-6, -3, 0, 3, 6]
  cap: 2000
  lda: 80
  lda-shrinkage: 0.02
  folds: 2
basis/encoder:
  size: 1600
  relative-gamma: 1
train-svm/encoder:
  tolerance: 0.2
compress/encoder:
  rank: 256
refine/encoder:
  epochs: 6
  margin: 0.6
decode/encoder: &encoder-search
  max-active: 1500
  frame-step: 2
tune/encoder:
  <<: *encoder-search
  prior-exponents: [0.3]
  transition-scales: [0.5]

# Words never seen. With much text, longer pieces under a shorter n-gram are worth a try.
lexicon/open:
  pieces: 0
train-lm/open:
  order: 5
  smoothing: kneser-ney
decode/open: &open-search
  beam: 12
  word-beam: 9
  max-active: 1000
  frame-step: 2
tune/open:
  <<: *open-search
  criterion: cer  # Word error would reward leaving out letters that are in doubt.
  prior-exponents: [0.3]
  transition-scales: [0.5]
