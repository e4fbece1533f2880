"""A client's state and extra arrays as plain data, which needs no torch to be kept and saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

#: The only key of a dict that stands for a tensor.
_TENSOR = "torch.Tensor"


def packed(value: Any, name: str = "client.state") -> Any:
    if isinstance(value, torch.Tensor):
        return {_TENSOR: _array(value, name)}
    if isinstance(value, np.ndarray):
        return _array(value, name)
    if isinstance(value, Mapping):
        return {packed(k, name): packed(item, f"{name}[{k!r}]") for k, item in value.items()}
    if isinstance(value, list | tuple):
        items = [packed(item, f"{name}[{index}]") for index, item in enumerate(value)]
        return items if isinstance(value, list) else tuple(items)
    if value is None or isinstance(value, int | float | str | np.number | np.bool_):
        return value
    raise TypeError(
        f"{name} is a {type(value).__name__}. Keep numbers, text, arrays, tensors, and dicts, "
        "lists and tuples of them, such as a state_dict()"
    )


def unpacked(value: Any, device: torch.device) -> Any:
    """A copy of what was packed."""
    if isinstance(value, dict):
        if _TENSOR in value:
            return torch.tensor(value[_TENSOR], device=device)
        return {key: unpacked(item, device) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(unpacked(item, device) for item in value)
    return value.copy() if isinstance(value, np.ndarray) else value


def extra_arrays(returned: Any) -> dict[str, np.ndarray]:
    """What `train` returned."""
    if returned is None:
        return {}
    if not (isinstance(returned, Mapping) and all(isinstance(name, str) for name in returned)):
        raise TypeError(
            f"it is a {type(returned).__name__}. Change the model in place, and return nothing or "
            "{name: array}"
        )
    return {name: _array(value, repr(name)) for name, value in returned.items()}


def _array(value: Any, name: str) -> np.ndarray:
    numbers = value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else value
    array = np.array(numbers, order="C")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} is a {type(value).__name__}, not an array of real numbers")
    return array
