"""Run lengths: the numba kernels, their tallies and the estimates made from those."""
