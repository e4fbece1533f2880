"""Keyed random streams.

Every draw belongs to a (seed, purpose, indices) key, never to a shared generator. So a result
depends neither on the order of the work, nor on the policy, nor on where a run was stopped.
"""

import zlib

import numpy as np


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """The generator of one purpose and, by `indices`, of one user, round or stretch of time."""
    key = (zlib.crc32(purpose.encode()), *map(int, indices))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
