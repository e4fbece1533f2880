"""Keyed random streams.

Every draw belongs to a (seed, purpose, indices) key, never to a shared generator. So a result
depends neither on the order of the work, nor on the policy, nor on where a run was stopped.
"""

import zlib

import numpy as np

_FEWEST_TO_HASH = 4
#: The constants of `SeedSequence`: those that follow a seed and a purpose, and those of its output.
_MIXING = np.array([0x43B0D7E5 * 0x931E8875**n % 2**32 for n in range(20, 29)], np.uint32)
_DRAWING = np.array([0x8B51F9DD * 0x58F38DED**n % 2**32 for n in range(9)], np.uint32)


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """The generator of one purpose and, by `indices`, of one user, round or stretch of time."""
    key = (zlib.crc32(purpose.encode()), *map(int, indices))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def streams(seed: int, purpose: str, users: np.ndarray, index: int) -> list[np.random.Generator]:
    """`stream(seed, purpose, user, index)` of each user, in a quarter of the time.

    Most of that time goes into hashing the key, which is done here as `SeedSequence` does it, but
    for all users at once. NumPy promises never to change that hash.
    """
    if users.size < _FEWEST_TO_HASH or max(seed, index) >= 2**32 or index < 0:
        return [stream(seed, purpose, user, index) for user in users.tolist()]
    pool = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),)).pool
    for place, word in enumerate([users[:, None], np.array([index])]):
        hashed = _hash(word.astype(np.uint32), _MIXING[4 * place : 4 * place + 5])
        pool = np.uint32(0xCA01F9DD) * pool - np.uint32(0x4973F715) * hashed
        pool ^= pool >> 16
    words = _hash(np.tile(pool, 2), _DRAWING).astype("<u4").view("<u8").astype(np.uint64)
    return [np.random.Generator(np.random.PCG64(_Hashed(own))) for own in words]  # type: ignore[arg-type]


def _hash(words: np.ndarray, constants: np.ndarray) -> np.ndarray:
    words = (words ^ constants[:-1]) * constants[1:]
    return words ^ words >> 16


class _Hashed(np.random.bit_generator.ISeedSequence):
    """The four words that a `SeedSequence` would give to `PCG64`."""

    def __init__(self, words: np.ndarray) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: object = np.uint32) -> np.ndarray:
        return self._words
