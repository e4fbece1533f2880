"""Running a model's forward pass in a quicker way: with channels last, or in bfloat16."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from fl.training.autograd.device import isolated
from fl.training.autograd.outputs import main_output

#: Of an array's largest value. Another order of summing gives 1e-6, and another meaning about 1.
_TOLERANCE = 1e-3


def try_channels_last(model: nn.Module, sample: Tensor) -> bool:
    """Let the convolutions give their channels last, if a trial shows that nothing else changes.

    On a CPU, pooling is then five to fifteen times as fast. The trial compares numbers and never
    times, so every worker decides alike.
    """
    # A copy could share a `forward` that was set on the object, and so be no copy.
    if "forward" in vars(model) or not any(isinstance(m, nn.Conv2d) for m in model.modules()):
        return False
    try:  # Anything may fail in a user's model, which is then left as it is.
        plain, quick = copy.deepcopy(model), copy.deepcopy(model)
        quick.forward = _ChannelsLast(quick.forward)
        for expected, found in zip(_trial(plain, sample), _trial(quick, sample), strict=True):
            if not (found - expected).abs().max() <= _TOLERANCE * expected.abs().max():
                return False
    except Exception:
        return False
    model.forward = _ChannelsLast(model.forward)
    return True


def use_bfloat16(model: nn.Module, device: torch.device) -> None:
    """Products and convolutions in bfloat16. Weights, gradients and outputs stay float32."""
    model.forward = _Autocast(model.forward, device.type)


def _trial(model: nn.Module, sample: Tensor) -> list[Tensor]:
    """The outputs in scoring and in training, with the same random draws."""
    with isolated(sample.device), torch.enable_grad():
        with torch.no_grad():
            scored = main_output(model.eval()(sample.clone()))
        trained = main_output(model.train()(sample.clone()))
        trained.sum().backward()  # A user's own backward pass may refuse the layout.
    return [scored, trained]


class _ChannelsLast:
    """The model's tensors keep their layout, and `view` copies where the new one forbids a view."""

    def __init__(self, forward: Callable[..., Any]) -> None:
        self._forward = forward

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with _Rearranging():
            return self._forward(*arguments, **keywords)


class _Rearranging(TorchFunctionMode):
    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        keywords = keywords or {}
        if function is torch.conv2d and len(arguments) > 1 and arguments[0].ndim == 4:
            # Unlike `contiguous`, `to` also marks a tensor that has a single channel.
            images, weight = (t.to(memory_format=torch.channels_last) for t in arguments[:2])
            arguments = images, weight, *arguments[2:]
        elif function is nn.functional.max_pool2d and _is_halving(*arguments, **keywords):
            rows = torch.maximum(arguments[0][..., ::2, :], arguments[0][..., 1::2, :])
            return torch.maximum(rows[..., ::2], rows[..., 1::2])
        try:
            return function(*arguments, **keywords)
        except RuntimeError:
            if function is not Tensor.view:
                raise
            return function(arguments[0].contiguous(), *arguments[1:], **keywords)


def _is_halving(input: Tensor, kernel_size: Any, stride: Any = None, **others: Any) -> bool:
    """Plain 2 x 2 pooling with no gradient to come, for which torch still notes the places."""
    sides = (2, (2, 2))
    return (
        not input.requires_grad
        and kernel_size in sides
        and stride in (None, *sides)
        and (others.get("padding", 0), others.get("dilation", 1)) == (0, 1)
        and input.shape[-1] % 2 == input.shape[-2] % 2 == 0
    )


class _Autocast:
    """An object and no closure, so that a copy of the model runs its own forward pass."""

    def __init__(self, forward: Callable[..., Any], device_type: str) -> None:
        self._forward, self._device_type = forward, device_type

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with torch.autocast(self._device_type, torch.bfloat16):
            return _widened(self._forward(*arguments, **keywords))


def _widened(outputs: Any) -> Any:
    """The same form, with float32 for each bfloat16 tensor."""
    if isinstance(outputs, Tensor):
        return outputs.float() if outputs.dtype == torch.bfloat16 else outputs
    if isinstance(outputs, tuple | list):
        make = getattr(outputs, "_make", type(outputs))  # A named tuple has the first.
        return make([_widened(item) for item in outputs])
    if isinstance(outputs, Mapping):
        widened: Any = copy.copy(outputs)
        for key, item in outputs.items():
            widened[key] = _widened(item)
        return widened
    if hasattr(outputs, "logits"):
        outputs = copy.copy(outputs)
        vars(outputs).update(_widened(vars(outputs)))
    return outputs
