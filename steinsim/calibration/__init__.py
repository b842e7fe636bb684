"""Designing charts: limits for a target in-control ARL, the choice of λ, and tuned weights."""
