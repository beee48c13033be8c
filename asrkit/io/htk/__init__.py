"""HTK's feature and label files."""
