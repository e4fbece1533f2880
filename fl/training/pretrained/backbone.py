"""The pretrained ResNet-18 without its last layer."""

from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file
from torch import nn
from torch.fx.experimental.optimization import fuse
from torchvision.models import resnet18

from fl.training.autograd.device import isolated, memory_format, usable_device

#: Of ImageNet's pixels, on which it was trained.
MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
BATCH = 50


class Backbone:
    """Gives the pooled features of uint8 images, grey or RGB, resized to `pixels` a side."""

    def __init__(self, weights: Path, pixels: int, device: str) -> None:
        self._pixels, self._device = pixels, usable_device(device)
        with isolated(self._device):
            model = resnet18()
            model.load_state_dict(load_file(weights))
            model.fc = nn.Identity()
            # BatchNorm folded into the convolutions, and channels last, each save time.
            self._model = fuse(model.eval()).to(self._device)
            self._model.to(memory_format=memory_format(self._device))
        self._mean, self._std = torch.tensor([MEAN, STD], device=self._device).view(2, 3, 1, 1)

    def __call__(self, images: np.ndarray) -> np.ndarray:
        with isolated(self._device), torch.no_grad():
            batches = torch.tensor(images, device=self._device).permute(0, 3, 1, 2).split(BATCH)
            return torch.cat([self._features(batch) for batch in batches]).cpu().numpy()

    def _features(self, images: torch.Tensor) -> torch.Tensor:
        inputs = (images / 255 - self._mean) / self._std
        inputs = inputs.contiguous(memory_format=memory_format(self._device))
        return self._model(nn.functional.interpolate(inputs, self._pixels, mode="bilinear"))
