"""Networks, beam search and lattices."""
