"""Speaker adaptation by fMLLR."""
