"""Models as users might write them."""

import os
import signal
import threading

import torch
from torch import nn


class Coin(nn.Module):
    """Ignores the image. Its two logits are its two parameters."""

    def __init__(self):
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(2))

    def forward(self, images):
        return self.logits.expand(len(images), 2)


class Awkward(nn.Module):
    """Frozen, shared and unused layers, BatchNorm, dropout, a `view`, and a print."""

    def __init__(self, channels, classes):
        super().__init__()
        print("a model that talks")
        self.frozen = nn.Conv2d(channels, 2, 8, stride=8).requires_grad_(False)
        self.norm = nn.BatchNorm1d(32)
        self.dropout = nn.Dropout()
        self.head = self.same_head = nn.Linear(32, classes)
        self.unused = nn.Parameter(torch.ones(3))

    def forward(self, images):
        features = self.frozen(images.mul_(2)).view(len(images), -1)
        return self.head(self.dropout(self.norm(features)))


class Faulty(nn.Linear):
    """The size of a training batch picks what goes wrong."""

    def __init__(self, classes):
        super().__init__(3, classes)

    def forward(self, images):
        if self.training and len(images) == 3:
            raise KeyError("a bug of the user's")
        if self.training and len(images) == 4:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.training and len(images) == 5:
            os.write(2, b"busy\n")
            threading.Event().wait(60)
        return super().forward(images.mean(dim=(2, 3)))


class Squeezed(nn.Conv2d):
    def __init__(self):
        super().__init__(3, 10, 32)

    def forward(self, images):
        return super().forward(images).squeeze()


def not_a_model():
    return "cnn"
