"""Sums of run lengths, and the estimates that are made from them."""
