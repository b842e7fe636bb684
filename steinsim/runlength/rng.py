"""Addressed random streams: a key says what is simulated, and an address which replication.

The generators are plain arithmetic, so that numba compiles them and `jit.simd` traces them.
"""

import hashlib
from typing import Any

import numpy as np

DRAWS = 4  # from one random word
PRECISION_BITS = 40  # of a uniform number
LEADING_BITS = 16  # of those, from the word; the others are drawn only where they matter
GENERATOR_WORDS = 5  # SFC64's four, and the key of the trailing bits
_U = np.uint64
_SPARE_BITS = PRECISION_BITS - LEADING_BITS


def stream_key(seed: int, *labels: str) -> np.ndarray:
    """Return a key of four words for a seed and the canonical labels of what is simulated."""
    digest = hashlib.blake2b("|".join([str(seed), *labels]).encode(), digest_size=32).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


def addresses(start: int, stop: int) -> np.ndarray:
    """Return the addresses of the replications start … stop-1."""
    return np.arange(start, stop, dtype=np.uint64)


def split_mix(key: Any, position: Any) -> Any:
    """Return the word at a position of a SplitMix64 stream (Steele, Lea and Flood 2014)."""
    word = key + position * _U(0x9E3779B97F4A7C15)
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return a random word and the next state, as numpy.random.SFC64 does."""
    word = a + b + counter
    turned = (c << _U(24)) | (c >> _U(40))
    return word, b ^ (b >> _U(11)), c + (c << _U(3)), turned + word, counter + _U(1)


def whole_uniform(leading: Any, key: Any, time: Any) -> Any:
    """Complete the leading bits of the uniform number of observation `time`, counted from 0."""
    return leading << _U(_SPARE_BITS) | split_mix(key, time) >> _U(64 - _SPARE_BITS)
