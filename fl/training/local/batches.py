"""The samples that local training draws."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn


class Batches:
    """Yields `(inputs, targets)` for all epochs, once.

    One sample has no batch statistics, so BatchNorm then uses its running ones.
    """

    def __init__(
        self, model: nn.Module, inputs: Tensor, targets: Tensor, rows: Sequence[np.ndarray]
    ) -> None:
        self._inputs, self._targets, self._rows = inputs, targets, rows
        self._norms = [m for m in model.modules() if isinstance(m, nn.modules.batchnorm._BatchNorm)]
        self._paused: list[nn.Module] = []
        self._ended = False
        self.drawn = 0
        self.read_again = False
        """Whether a loop was begun after the end, and so got nothing."""

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Self:
        self.read_again |= self._ended
        return self

    def __next__(self) -> tuple[Tensor, Tensor]:
        while self._paused:
            self._paused.pop().train()
        if self.drawn == len(self):
            self._ended = True
            raise StopIteration
        rows = torch.from_numpy(self._rows[self.drawn])
        self.drawn += 1
        self._paused = [norm.eval() for norm in self._norms if norm.training and len(rows) == 1]
        return _take(self._inputs, rows), self._targets[rows]


def _take(samples: Tensor, rows: Tensor) -> Tensor:
    """`index_select` copies whole rows, and so is quicker, but it keeps only the usual layout."""
    if samples.is_cpu and samples.is_contiguous():
        return samples.index_select(0, rows)
    return samples[rows]
