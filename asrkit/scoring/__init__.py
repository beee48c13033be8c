"""Error rates, boundary accuracy, detection curves and reports."""
