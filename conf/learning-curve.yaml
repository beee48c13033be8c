# The learning curve. The three kinds of SVM have the same sizes, smaller than those of the children's recipe.
profiles: [gmm, svm, linear, encoder]
train-gmm:
  gaussians: 16
dataset:
  context: [-8, -3, 0, 3, 8]
  cap: 2000
  folds: 2
  lda: 72
  lda-shrinkage: 0.01
dataset/svm:
  context: [-6, -3, 0, 3, 6]
  lda: 64
  lda-shrinkage: 0.1
basis:
  size: 1500
  relative-gamma: 0.8
basis/encoder:
  relative-gamma: 0.4
# LDA to as many dimensions as there are states loses nothing that a linear classifier could use.
dataset/linear:
  lda: 120
basis/linear:
  kernel: linear
  size: 240
train-svm:
  tolerance: 0.2
compress:
  rank: 384
refine:
  max-frames: 400000
tune:
  beam: 12
  word-beam: 7
  max-active: 1000
  frame-step: 2
  prior-exponents: 0.25
  transition-scales: 0.5
tune/gmm:
  frame-step: 1
  prior-exponents: 0
  transition-scales: 1
