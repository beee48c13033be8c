"""Error rates, boundary accuracy, measures of detectors, and tables of them."""
