# AN4. Each section holds the options of one command; COMMAND/NAME applies only to the system or step NAME.
profiles: [training, start, gmm, gmm_refined, svm, compact, gmm_sat, svm_sat, triphone, gmm_triphone, dense,
           polynomial4, polynomial6, rbf, encoder]
features/training:
  speeds: [0.9, 1.0, 1.1]
train-gmm:
  gaussians: 16
  iterations: 30
  realign-every: 4
train-gmm/gmm_sat:
  iterations: 14
adapt/start:
  iterations: 1

dataset:
  context: [-4, -2, 0, 2, 4]
  cap: 2500
  refer: true  # Spliced frames take more room than the features, and a second to make again.
dataset/svm:
  cap: 2200
dataset/compact: &projected
  folds: 2
  lda: 48
  lda-contexts: true
dataset/svm_sat:
  <<: *projected
  cap: 3000
dataset/gmm_triphone:  # Diagonal Gaussians do better on plain frames than on spliced ones.
  context: [0]
  cap: 20000
basis:
  size: 1500
  relative-gamma: 0.6
train-svm/compact: &rough
  tolerance: 0.2
train-svm/svm_sat: *rough
refine:
  max-frames: 300000
  vectors: true
  step-size: 0.02
  margin: 0.6
train-triphones:
  <<: *rough
  word-positions: true
  min-occupancy: 200
  max-leaves: 12
  min-separability: 0.65
  near-centroids: 600
  context-weight: 0.7
train-triphones/gmm_triphone:
  context-weight: 1
compress/compact:
  rank: 112
  float16: true
compress/svm_sat: &small
  rank: 256
  float16: true
compress/triphone: *small

train-segmental:
  cap: 300
train-segmental/polynomial4:
  kernel: polynomial
  degree: 4
train-segmental/polynomial6:
  kernel: polynomial
  degree: 6

decode: &search
  beam: 36
  word-beam: 27
tune: &grid
  <<: *search
  prior-exponents: [0.3, 0.6]
tie: *grid
tune/gmm: &gaussian
  prior-exponents: [0.0, 0.5]
  transition-scales: [1, 3]
tune/gmm_sat: *gaussian
tune/gmm_refined: &refined-gaussian
  prior-exponents: [0.0, 0.6, 1.2]
  transition-scales: [1, 3]
tune/gmm_triphone: *refined-gaussian
decode/dense: &fast
  frame-step: 2
  selection: null
decode/compact: &fastest
  <<: *fast
  beam: 24
  word-beam: 16
tune/compact:
  <<: *fastest
  prior-exponents: 0.6
  transition-scales: [1, 2]
decode/svm_sat: *fast
decode/triphone: *fast
tune/svm_sat: &adapted
  <<: *fast
  prior-exponents: 0.4
tune/triphone: *adapted
decode/svm: &selective
  <<: *fast
  selection: 150
tie/svm:
  <<: *selective
  prior-exponents: 0.45
tune/svm: *selective

# SVMs on a frozen encoder. Its frames change slowly, so they are taken further apart.
dataset/encoder:
  context: [-8, -3, 0, 3, 8]
  cap: 2000
  folds: 2
  lda: 72
  lda-shrinkage: 0.01
  refer: false
basis/encoder:
  size: 2000
  relative-gamma: 0.8
train-svm/encoder: *rough
compress/encoder:
  rank: 384
  float16: true
train-triphones/encoder:
  context-weight: 0.5
  near-centroids: 1000
decode/encoder: *fast
tune/encoder: *fast
