"""Rician fading with Clarke's Doppler spectrum, readable at any time in any order."""

import numpy as np

#: Table samples in one Doppler period. Neighbours correlate by 0.998.
_RESOLUTION = 64
#: Coprime, so that the sum of the two tables does not repeat in any run.
TABLE_LENGTHS = (2**18, 3**4 * 5**5)


def steady_periods(k_factor: np.ndarray) -> np.ndarray:
    """The part of a Doppler period over which a fade counts as flat. Deep fades are short."""
    return np.where(k_factor >= 5, 4 / _RESOLUTION, 1 / _RESOLUTION)


def _clarke_table(length: int, rng: np.random.Generator) -> np.ndarray:
    """A looping complex Gaussian process of power 1/2, with autocorrelation J0(2 pi f_D tau)."""
    doppler = np.fft.fftfreq(length) * _RESOLUTION
    half_line = _RESOLUTION / length / 2
    below, above = (np.arcsin(np.clip(doppler + edge, -1, 1)) for edge in (-half_line, half_line))
    power = above - below
    power[0] = 0  # A constant part would add to the direct ray of every link alike.
    lines = np.sqrt(power / (2 * power.sum())) * np.exp(2j * np.pi * rng.random(length))
    return np.fft.ifft(lines, norm="forward").astype(np.complex64)


def _wrapped(index: np.ndarray, length: int) -> np.ndarray:
    return index - index // length * length  # NumPy vectorises this division, but not `%`.


class RicianFading:
    """The coefficient h(t) of many links, with mean power 1.

    A link's scattered part is the sum of two long tables, each read from the link's own random
    offset and turned by its own phase. So h is a pure function of (link, time), at the price of
    two look-ups.
    """

    def __init__(self, k_factor: np.ndarray, doppler_hz: float, rng: np.random.Generator) -> None:
        """`k_factor` is linear, one value a link; 0 is Rayleigh fading."""
        self._direct = np.sqrt(k_factor / (k_factor + 1)).astype(np.float32)
        self._samples_per_s = doppler_hz * _RESOLUTION
        self._tables = tuple(_clarke_table(length, rng) for length in TABLE_LENGTHS)
        self._offsets = rng.integers(TABLE_LENGTHS, size=(k_factor.size, 2)).T.copy()
        phases = np.exp(2j * np.pi * rng.random((2, k_factor.size)))
        self._gains = (np.sqrt(1 / (k_factor + 1)) * phases).astype(np.complex64)
        self.parts = self._samples_per_s, self._direct, self._tables, self._offsets, self._gains
        """All that h is made of, for compiled loops to read."""

    def coefficient(self, links: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """h of each link at the matching time."""
        sample = (times_s * self._samples_per_s).astype(np.int64)
        h = self._direct.take(links)
        for table, offsets, gains in zip(self._tables, self._offsets, self._gains, strict=True):
            # Unless this has a name NumPy may swap the factors, which changes their rounding.
            scattered = table.take(_wrapped(sample + offsets.take(links), table.size))
            h = h + gains.take(links) * scattered
        return h

    def power(self, links: np.ndarray | int, times_s: np.ndarray) -> np.ndarray:
        """|h|^2 of each link at the matching time."""
        h = self.coefficient(links, times_s)
        return h.real**2 + h.imag**2

    def peak_power(self) -> np.ndarray:
        """A bound that each link's |h|^2 never passes."""
        peak = sum(float(np.abs(table).max()) for table in self._tables)
        return (self._direct + np.abs(self._gains[0]) * peak) ** 2
