"""A user's policy and model, as version 0.1.0 ran them."""

import torch


class Rotating:
    def __init__(self):
        self.turn = 0

    def select(self, view):
        self.turn += 1
        return view.best((view.tie_break + 0.3 * self.turn) % 1)


def linear(channels, height, width, classes):
    inputs = channels * height * width
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(inputs, classes))
