# Applied on top of custom.yaml when there are many units and little speech, as in a word list in the IPA.
# A refinement's weights grow with the square of the units. There it takes a fifth of the run, and gains nothing on dev.
refine/encoder:
  epochs: 0
tune/encoder: &priors
  prior-exponents: [0.8]
tune/open: *priors
