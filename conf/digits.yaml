# AN4. Each section holds the options of one command; COMMAND/NAME applies only to the system or step NAME.
train-gmm/gmm_sat:
  iterations: 16
dataset:
  context: [-4, -2, 0, 2, 4]
  cap: 2500
tune: &search
  beam: 24
  word-beam: 18
decode: *search
tie: *search
compress/compact: &small
  rank: 512
  float16: true
compress/svm_sat: *small
compress/triphone: *small
train-segmental:
  cap: 600
train-segmental/polynomial4:
  kernel: polynomial
  degree: 4
train-segmental/polynomial6:
  kernel: polynomial
  degree: 6
