"""Dates: their spellings, their spacing, and ranges of them."""
