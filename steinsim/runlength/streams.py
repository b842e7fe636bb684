"""Addressed random streams: a key says what is simulated, and an address which replication."""

import hashlib

import numpy as np

# The increment and the multipliers of SplitMix64 (Steele, Lea and Flood 2014).
GOLDEN_GAMMA = 0x9E3779B97F4A7C15
MIX_1 = 0xBF58476D1CE4E5B9
MIX_2 = 0x94D049BB133111EB


def stream_key(seed: int, *labels: str) -> np.ndarray:
    """Four words that stand for a seed and the canonical labels of what is simulated."""
    digest = hashlib.blake2b("|".join([str(seed), *labels]).encode(), digest_size=32).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)
