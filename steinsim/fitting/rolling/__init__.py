"""A quick fit to recent rows that chooses its own terms. docs/outbreaks.md has the method."""
