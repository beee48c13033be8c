# FSDD, applied on top of digits.yaml.
features:
  rate: 8000
features/training:
  speeds: [0.9, 1.0, 1.1]
