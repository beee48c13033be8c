# The table of what each step adds: a small compact SVM on AN4, and a profile for each change to it.
profiles:
  [baseline, speeds, realigned, multi-condition, random-basis, ald-basis, lda, one-state, hard-frames, refined,
   vtln, fmllr, tri-shared, tri-product]
dataset:
  cap: 500
  folds: 2
basis:
  size: 600
train-svm:
  tolerance: 0.2
train-triphones:
  min-occupancy: 80
  max-pairs: 60
tune:
  beam: 24
  word-beam: 18
  frame-step: 2
  prior-exponents: 0.4

features/speeds:
  speeds: [0.9, 1, 1.1]
add-noise/multi-condition:
  snr: [20, 15, 10]
  keep-clean: true
basis/random-basis:
  method: random
basis/ald-basis:
  method: ald
dataset/lda:
  lda: 64
dataset/one-state:
  states-per-phone: 1
  cap: 1500
adapt/vtln:
  method: vtln
train-triphones/tri-product:
  combine: product
