"""Models as users might write them."""

import os
import signal
import threading
from types import SimpleNamespace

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


def plain(features, classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(features, 8), nn.Tanh(), nn.Linear(8, classes))


def ending(features, classes, layer):
    return nn.Sequential(*plain(features, classes), layer)


def softmax(features, classes):
    return ending(features, classes, nn.Softmax(dim=-1))


def log_softmax(features, classes):
    return ending(features, classes, nn.LogSoftmax(dim=1))


def sigmoid(features, classes):
    return ending(features, classes, nn.Sigmoid())


def softmax_over_the_batch(features, classes):
    return ending(features, classes, nn.Softmax(dim=0))


def synonyms(input_dim, n_classes=1000, features=8, **others):
    assert (features, others) == (8, {})
    return plain(input_dim, n_classes)


def asks_too_much(depth):
    return plain(depth, 2)


class Wrapped(nn.Module):
    """`plain`, with its logits in another form."""

    def __init__(self, features, classes):
        super().__init__()
        self.layers = plain(features, classes)

    def forward(self, inputs):
        return self.wrap(self.layers(inputs))


class ProbabilitiesToPredict(Wrapped):
    def wrap(self, logits):
        return logits if self.training else logits.exp() / logits.exp().sum(1, keepdim=True)


class Listed(Wrapped):
    def wrap(self, logits):
        return [logits, None, logits.sum()]


class Keyed(Wrapped):
    def wrap(self, logits):
        return {"embedding": -logits, "logits": logits}


class Attributed(Wrapped):
    def wrap(self, logits):
        return SimpleNamespace(loss=None, logits=logits)


class SideHead(Wrapped):
    def wrap(self, logits):
        return (logits, -logits) if self.training else logits


class Ambiguous(Wrapped):
    def wrap(self, logits):
        return {"a": logits, "b": -logits}


class Line(nn.Linear):
    """One output, as (N,). It starts at 0."""

    def __init__(self, features):
        super().__init__(features, 1)
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)

    def forward(self, inputs):
        return super().forward(inputs).squeeze(1)


class Logistic(Line):
    def forward(self, inputs):
        return nn.Linear.forward(self, inputs).sigmoid().view(-1)


class Words(nn.Module):
    """Keeps what it was last given."""

    def __init__(self, classes):
        super().__init__()
        self.embedding = nn.Embedding(40, classes)
        self.register_buffer("largest", torch.zeros(()))

    def forward(self, tokens):
        self.largest = tokens.max().float()
        return self.embedding(tokens.flatten(1)).mean(dim=1)


class Positions(Words):
    """An image model with an embedding."""

    def forward(self, images):
        self.largest = images.max()
        return self.embedding(torch.arange(4)).mean(dim=0) * images.flatten(1).mean(1, keepdim=True)


class NextWord(nn.Embedding):
    def __init__(self):
        super().__init__(40, 40)


class Recurrent(nn.Module):
    def __init__(self, shape, outputs):
        super().__init__()
        self.lstm, self.head = nn.LSTM(shape[-1], 5, batch_first=True), nn.Linear(5, outputs)

    def forward(self, series):
        return self.head(self.lstm(series)[0][:, -1])


class Attention(nn.Module):
    def __init__(self, shape):
        super().__init__()
        self.attention = nn.MultiheadAttention(shape[-1], 1, batch_first=True)

    def forward(self, series):
        return self.attention(series, series, series, need_weights=False)[0][:, 0, :2]


def frozen_body(features, classes):
    body = nn.Sequential(nn.Flatten(), nn.Linear(features, 8), nn.BatchNorm1d(8))
    return nn.Sequential(body.requires_grad_(False), nn.BatchNorm1d(8), nn.Linear(8, classes))
