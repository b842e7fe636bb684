"""Series of counts, from files and from Python objects."""
