"""The compiler of vector code, and what compiled networks promise besides their arithmetic."""

import numpy as np
import pytest

from fl.data.catalog import Shape
from fl.training.fast.backend import hand_written
from fl.training.fast.compiled import vectors
from fl.training.fast.compiled.kernel import Kernel, tiles
from fl.training.machine import has_instructions, usable_precision
from fl.training.models import known_layout
from fl.training.records import Job
from fl.training.settings import TrainingSettings

SHAPE = Shape.of_images(2, 13, 17, (1,) * 3)
LAYOUT = known_layout("lenet5", SHAPE)
rng = np.random.default_rng(0)
WEIGHTS = rng.normal(0, 0.1, LAYOUT.size).astype(np.float32)
IMAGES, LABELS = rng.normal(size=(19, 13, 17, 2)).astype(np.float32), np.arange(19) % 3


def lenet5():
    return hand_written(TrainingSettings(model="lenet5"), SHAPE, LAYOUT.named(WEIGHTS))


def trained(backend, weights=WEIGHTS, rows=range(19)):
    job = Job(0, 0, np.arange(19), 1, weights)
    return backend.descend(job, backend.arrange(IMAGES), LABELS, [np.array(rows)] * 2).weights


@pytest.mark.parametrize("depth", [0, 1, 5])
def test_a_tile_multiplies_matrices_and_keeps_within_their_rows(depth):
    left, right = (np.arange(5 * n, dtype=np.float32).reshape(5, n) for n in (7, 21))
    around = np.full((7, 40), -1, np.float32)
    result = around[:, :21]

    def multiply(count, left, right):
        for rows in tiles(7, 3):
            for column, *_ in tiles(21, vectors.LANES):
                sums = vectors.Tile.zeros(len(rows), 1)
                for (k,) in sums.over(count):
                    factors = (vectors.spread(left, k, row) for row in rows)
                    sums.add_products(factors, [vectors.load(right, k, column)])
                for n, row in enumerate(rows):
                    vectors.store(*sums[n], result, row, column)

    Kernel(multiply, np.empty_like(left), np.empty_like(right))(depth, left, right)
    np.testing.assert_array_equal(result, left[:depth].T @ right[:depth])
    assert (around[:, 21:] == -1).all()


def test_arrays_that_the_code_was_not_made_for_are_refused():
    backend = lenet5()
    inputs = backend.arrange(IMAGES)
    for wrong in (inputs[:, 1:].copy(), inputs.astype(float), inputs[::2]):
        with pytest.raises(ValueError, match="expected the type, shape and order"):
            backend.predict(WEIGHTS, wrong)
    with pytest.raises(IndexError):
        trained(backend, rows=[19])


def test_a_diverged_client_leaves_nothing_for_the_next():
    backend = lenet5()
    before = trained(backend)
    assert np.isnan(trained(backend, WEIGHTS * np.nan)).all()
    assert trained(backend).tobytes() == before.tobytes()


def test_pooling_hides_no_pixel_that_is_not_a_number_and_it_spoils_only_its_image():
    backend, images = lenet5(), IMAGES.copy()
    images[4, 11, 13, 1] = np.nan
    spoilt = np.isnan(backend.predict(WEIGHTS, backend.arrange(images)))
    assert spoilt[4].all()
    assert spoilt.sum() == 3


@pytest.mark.skipif(
    not has_instructions("avx512f"),
    reason="this CPU has no wider registers to do without",
)
def test_narrower_registers_give_the_same_bytes(monkeypatch):
    wide = trained(lenet5())
    monkeypatch.setenv("NUMBA_CPU_NAME", "haswell")
    assert vectors.tile_size() == 4
    assert trained(lenet5()).tobytes() == wide.tobytes()


def test_a_processor_with_no_extensions_differs_only_in_rounding(monkeypatch):
    here = trained(lenet5())
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    assert usable_precision("bfloat16") == "float32"
    np.testing.assert_allclose(trained(lenet5()) - WEIGHTS, here - WEIGHTS, rtol=1e-3, atol=1e-7)
