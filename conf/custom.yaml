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
  max-cer-gap: 1  # A closed vocabulary can tie on words, and still write each new word as a far worse one.

# The Gaussians are there to align. With little speech they leave thousands of paths in the beam, which gain nothing.
train-gmm/gmm:
  gaussians: 4
  iterations: 14
decode/gmm: &gmm-search
  beam: 14
  word-beam: 10
  max-active: 300
tune/gmm:
  <<: *gmm-search
  trials: 200
  prior-exponents: [0]

# SVMs on a frozen encoder, whose frames are further apart than 10 ms.
dataset/encoder:
  context: [-6, -3, 0, 3, 6]
  cap: 2000
  total: 100000
  lda: 128
  lda-contexts: true
  folds: 2
basis/encoder:
  size: 1000
  relative-gamma: 0.4
train-svm/encoder:
  c: 4
  tolerance: 0.2
train-triphones/encoder:
  word-positions: true
  min-occupancy: 80
  min-separability: 0.62
  max-leaves: 12
  context-weight: 0.5
  tolerance: 0.2
compress/encoder:
  rank: 256
refine/encoder:
  offsets: [-14, -8, -3, 0, 3, 8, 14]
  vectors: true
  epochs: 5
  step-size: 0.02
  margin: 0.6
decode/encoder: &encoder-search
  beam: 16
  word-beam: 11
  max-active: 1000
  frame-step: 2
tune/encoder:
  <<: *encoder-search
  trials: 400
  prior-exponents: [0.3]
  transition-scales: [0.5]

# Words never seen. With much text, longer pieces under a shorter n-gram are worth a try.
lexicon/open:
  pieces: 0
train-lm/open:
  order: 7
  distinct: true  # Word lists are recorded several times over, which would hide how often a spelling is new.
  smoothing: kneser-ney
decode/open: &open-search
  beam: 11
  word-beam: 8
  max-active: 600
  frame-step: 2
tune/open:
  <<: *open-search
  trials: 400
  criterion: cer  # Word error would reward leaving out letters that are in doubt.
  prior-exponents: [0.3]
  transition-scales: [0.5]
