"""When to use Numba. Each loop gives the bytes that NumPy does, so only time depends on it."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

#: About what it takes to import Numba and read the compiled loops.
LOADING_S = 0.5

_forgone_s = 0.0


def pays(saving_s: float) -> bool:
    """Whether to use a loop that saves about so long: yes, once loading would have paid off."""
    global _forgone_s
    _forgone_s += saving_s
    return _forgone_s >= LOADING_S


def loop(function: Callable[..., Any]) -> Any:
    """Compile at the first call, to run without the GIL, and keep the code if the disk allows."""
    import numba

    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(OSError, RuntimeError):
        compiled.enable_caching()
    return compiled


def flat_pairs(
    rows: np.ndarray | int, times_s: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and times that broadcast to the shape, as the one kind of array that the loops take."""
    whole, real = np.empty(shape, np.int64), np.empty(shape)
    whole[...], real[...] = rows, times_s
    return whole.ravel(), real.ravel()
