# `custom` on a corpus with a folder for each word. Give changes with --config; they are applied on top of these.
profiles: [training, gmm, svm, encoder]
lexicon:
  whole-words: 4

# Words are recognised one file at a time, with no more of the speaker's voice to normalise by.
features:
  cmvn: utterance
features/training:
  speeds: [0.9, 1.0, 1.1]

train-gmm:
  gaussians: 2
  frames-per-gaussian: 100
  iterations: 6

# Every machine trains on every frame, so a total keeps the time in proportion to the number of words.
dataset/svm:
  context: [-4, 0, 4]
  lda: 40
  total: 14000
basis/svm:
  size: 1500
  relative-gamma: 1.5
train-svm/svm:
  c: 10

# An encoder's frame tells of much of the word, so one state in a unit does as well as three.
dataset/encoder:
  states-per-phone: 1
  context: [-8, 0, 8]
  lda: 128
  lda-shrinkage: 0.3
  total: 24000
basis/encoder:
  size: 1000
  relative-gamma: 0.8

# So small a network can be searched whole.
decode: &search
  beam: 1000
  word-beam: 1000
tune:
  <<: *search
  prior-exponents: 0
pick:
  significance: 0.05
