"""What a model's output means, in the forms in which people write it."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from fl.data.catalog import Shape
from fl.training.autograd.build import made_up_inputs

#: The entries of a dict that may hold the prediction.
_KEYS = ("logits", "out", "output", "prediction")

#: Steps of autograd that only rearrange a tensor.
_VIEWS = ("View", "Squeeze", "Unsqueeze", "UnsafeView", "Reshape", "Clone", "Alias")


class Outputs:
    """Finds the prediction in an output: logits for classes, and else values like the targets.

    Unless it is `needed`, a model may have none that we understand.
    """

    def __init__(self, model: nn.Module, shape: Shape, *, needed: bool) -> None:
        self._model, self._shape = model, shape
        self.last_layer: dict[bool, str | None] = {}
        """"softmax" or "sigmoid" if a classifier ends in one, by whether it is in training."""
        self.understood = True
        self.target_shape = shape.targets or ()
        """Of one target, such that (N,) never meets (N, 1) and broadcasts in a loss."""
        buffers = {name: buffer.clone() for name, buffer in model.named_buffers()}
        # A last batch may be of one, which a bare `squeeze()` would flatten.
        for training, samples in ((True, 2), (False, 1), (False, 2)):
            outputs = model.train(training)(made_up_inputs(shape, samples))
            try:
                self._learn(main_output(outputs), samples)
            except ValueError:
                if needed:
                    raise
                self.understood = False
        model.load_state_dict(buffers, strict=False)

    def prediction(self, outputs: Any) -> Tensor:
        values = main_output(outputs)
        if not self._shape.classes:
            return values.reshape(-1, *self.target_shape)
        match self.last_layer[self._model.training]:
            case "softmax":
                values = values.clamp_min(torch.finfo(values.dtype).tiny).log()
            case "sigmoid":
                values = values.logit(torch.finfo(values.dtype).eps)
        if values.shape[1:] == (self._shape.classes,):
            return values
        logit = values.reshape(-1, 1)  # That of class 1, against class 0.
        return torch.cat([torch.zeros_like(logit), logit], dim=1)

    def _learn(self, values: Tensor, samples: int) -> None:
        found, shape = tuple(values.shape), self._shape
        single = [(samples, 1), (samples,), *([()] if samples == 1 else [])]
        if shape.classes:
            if found != (samples, shape.classes) and not (shape.classes == 2 and found in single):
                raise ValueError(f"it returns {found}, not logits of {samples, shape.classes}")
            self.last_layer[self._model.training] = _last_layer(values)
        else:
            fitting = [(samples, *(shape.targets or ())), (samples, shape.outputs)]
            if found not in fitting + (single if shape.outputs == 1 else []):
                raise ValueError(f"it returns {found} for targets of {fitting[0]}")
            if shape.outputs == 1:
                self.target_shape = found[1:]


def main_output(outputs: Any) -> Tensor:
    """A tensor itself, the first of a tuple, or the logits of a dict or an object."""
    if isinstance(outputs, Tensor):
        return outputs
    if isinstance(outputs, Mapping):
        keys = [key for key in _KEYS if key in outputs] or list(outputs)
        if len(keys) != 1 and keys[:1] != ["logits"]:
            raise ValueError(f"it returns a dict of {keys}; call the prediction 'logits'")
        return main_output(outputs[keys[0]])
    if hasattr(outputs, "logits"):
        return main_output(outputs.logits)
    if isinstance(outputs, tuple | list) and outputs:
        return main_output(outputs[0])
    raise ValueError(f"it returns {type(outputs).__name__}, not a tensor")


def _last_layer(values: Tensor) -> str | None:
    if values.ndim == 2 and values.shape[1] > 1:
        is_one = (values.sum(dim=1) - 1).abs() < 1e-5
        if values.min() >= 0 and is_one.all():
            return "softmax"
    step = values.grad_fn
    while step is not None and step.name().startswith(_VIEWS):
        step = step.next_functions[0][0]
    name = step.name() if step else ""
    if name.startswith("Softmax"):
        raise ValueError("it ends in a softmax that is not over the classes; take that out")
    return "sigmoid" if name.startswith("Sigmoid") else None
