# The demo on synthetic voices.
prepare:
  test-share: 0.2
train-gmm:
  gaussians: 4
  iterations: 16
dataset:
  cap: 800
