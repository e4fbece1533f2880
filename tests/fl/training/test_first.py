"""The first weights and the layouts that are found without torch, against torch's own."""

import numpy as np
import pytest
import torch

from fl.data.catalog import Shape
from fl.training.autograd.build import build_model
from fl.training.autograd.operations import multiplications
from fl.training.first import first_weights
from fl.training.models import known_layout

#: Without a fused multiply-add, torch rounds twice.
ROUNDING = 2e-8 if torch.backends.cpu.get_cpu_capability() == "DEFAULT" else 0


@pytest.mark.parametrize("name", ["cnn", "lenet5", "linear"])
@pytest.mark.parametrize("image", [(3, 32, 32), (1, 28, 28), (2, 12, 45), (4, 33, 38)])
def test_layout_and_first_weights_are_those_of_the_torch_model(name, image):
    shape = Shape.of_images(*image, (5,) * (1 + image[0]))
    layout = known_layout(name, shape)
    for seed in (0, 42, 2**31 + 5):
        model, _ = build_model(name, shape, seed)
        theirs, ours = model.state_dict(), layout.named(first_weights(layout, seed))
        assert list(ours) == list(theirs)
        for key, tensor in theirs.items():
            np.testing.assert_allclose(ours[key], tensor.numpy(), 0, ROUNDING, strict=True)
    assert layout.operations == multiplications(model, torch.zeros(1, *image))
