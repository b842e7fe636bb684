"""Run lengths from Markov chains, without simulation."""
