"""How much arithmetic a model is, as torch counts it: products, convolutions and attention."""

import torch
from torch import nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode


def multiplications(model: nn.Module, sample: torch.Tensor) -> int:
    """Of a forward pass."""
    return _count(model, sample, backward=False)


def unfrozen_share(model: nn.Module, sample: torch.Tensor) -> float:
    """The work of a training step, over what it would be if no layer were frozen."""
    frozen = [p for p in model.parameters() if not p.requires_grad and p.is_floating_point()]
    if not frozen:
        return 1.0
    as_it_is = _count(model, sample, backward=True)
    for parameter in frozen:
        parameter.requires_grad_(True)
    in_full = _count(model, sample, backward=True)
    for parameter in frozen:
        parameter.requires_grad_(False)
    return as_it_is / in_full if in_full else 1.0


def _count(model: nn.Module, sample: torch.Tensor, *, backward: bool) -> int:
    """The CPU's fused kernels for recurrent layers and attention would go uncounted."""
    fused = bool(torch.backends.mkldnn.enabled), torch.backends.mha.get_fastpath_enabled()
    _use_fused(False, False)
    try:
        with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
            outputs = _tensors(model.eval()(sample.clone()))
            if backward and (sums := [output.sum() for output in outputs if output.requires_grad]):
                torch.autograd.backward(sums)
    finally:
        _use_fused(*fused)
        model.zero_grad()
    return counter.get_total_flops() // 2


def _use_fused(recurrent: bool, attention: bool) -> None:
    torch.backends.mkldnn.enabled = recurrent  # type: ignore[assignment]
    torch.backends.mha.set_fastpath_enabled(attention)


def _tensors(outputs: object) -> list[torch.Tensor]:
    if isinstance(outputs, torch.Tensor):
        return [outputs]
    if isinstance(outputs, tuple | list):
        return [tensor for item in outputs for tensor in _tensors(item)]
    if isinstance(outputs, dict):
        return _tensors(list(outputs.values()))
    return _tensors(outputs.logits) if hasattr(outputs, "logits") else []
