"""Charts on a series of counts."""
