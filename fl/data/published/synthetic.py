"""Generated images, for tests and for when the real ones cannot be had.

Each class has a few smooth patterns. An image is one of them, moved a little and of uncertain
strength, under a weaker pattern of any class and pixel noise. Now and then the other pattern is
the stronger, so no model is always right.
"""

import numpy as np

from fl.data.catalog import Shape
from fl.data.splits import Splits
from netsim.randomness import stream

PATTERNS_PER_CLASS = 4
LARGEST_SHIFT = 4
CHUNK = 1000


def generate(shape: Shape) -> Splits:
    """Training images as `shape` counts them and a fifth as many to test. Always the same."""
    patterns = _patterns(shape)
    samples = shape.samples
    return Splits(*_draw(patterns, samples, "train"), *_draw(patterns, samples // 5, "test"))


def _patterns(shape: Shape) -> np.ndarray:
    """Low-pass noise of unit variance: (class, pattern, y, x, channel), with room to shift."""
    height, width = shape.height + LARGEST_SHIFT, shape.width + LARGEST_SHIFT
    size = (shape.classes, PATTERNS_PER_CLASS, shape.channels, height, width)
    noise = stream(0, "synthetic patterns").standard_normal(size)
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
    smooth = np.fft.ifft2(np.fft.fft2(noise) * np.exp(-((frequency / 0.1) ** 2))).real
    return np.moveaxis(smooth / smooth.std(), 2, -1).astype(np.float32)


def _draw(patterns: np.ndarray, count: int, split: str) -> tuple[np.ndarray, np.ndarray]:
    rng = stream(0, f"synthetic {split}")
    classes = len(patterns)
    labels = rng.permutation(np.arange(count, dtype=np.int64) % classes)
    chunks = []
    for own in np.split(labels, range(CHUNK, count, CHUNK)):
        other = rng.integers(classes, size=len(own))
        pixels = _sightings(patterns, own, 1.0, rng) + _sightings(patterns, other, 0.7, rng)
        pixels += rng.standard_normal(pixels.shape, dtype=np.float32)
        chunks.append(np.clip(128 + 32 * pixels, 0, 255).astype(np.uint8))
    return np.concatenate(chunks), labels


def _sightings(
    patterns: np.ndarray, labels: np.ndarray, strength: float, rng: np.random.Generator
) -> np.ndarray:
    """For each label, one of its patterns, shifted and scaled at random."""
    shifts = (LARGEST_SHIFT + 1,) * 2
    windows = np.lib.stride_tricks.sliding_window_view(patterns, shifts, axis=(2, 3))
    which = rng.integers(PATTERNS_PER_CLASS, size=len(labels))
    down, right = rng.integers(LARGEST_SHIFT + 1, size=(2, len(labels)))
    scale = strength * rng.uniform(0.4, 1.6, size=(len(labels), 1, 1, 1))
    return windows[labels, which, ..., down, right] * scale.astype(np.float32)
