"""The stored tallies of a grid, in each format, from which all else is derived."""
