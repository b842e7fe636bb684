"""Counts from files and from Python objects."""
