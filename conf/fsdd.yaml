# FSDD, applied on top of digits.yaml. With four training speakers, small models generalise best, and most of the gain
# comes from adapting to each test speaker several times over.
features:
  rate: 8000
train-gmm:
  gaussians: 1
  iterations: 10
  realign-every: 2
adapt:
  rounds: 6
  prior-frames: 50
dataset:
  cap: 600
# Ten words are cheap to search in full, and a trimmed recording may end before a pruned search has ended any.
tune: &search
  beam: 200
  word-beam: 200
decode: *search
tie: *search
