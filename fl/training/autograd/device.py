"""Using a torch device without disturbing the process that we run in."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from netsim.errors import InputError


def usable_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except Exception as error:  # torch has a different type of error for each kind of device
        reason = str(error).partition("\n")[0]
        raise InputError(f"device: torch cannot use {name!r} here: {reason}") from error
    return device


def memory_format(device: torch.device) -> torch.memory_format:
    """The quicker order of an image's axes. On MPS, channels-last is faulty (pytorch#175189)."""
    return torch.channels_last if device.type in ("cpu", "cuda") else torch.contiguous_format


@contextmanager
def isolated(device: torch.device, seed: int = 0) -> Iterator[None]:
    """One thread, so that sums have one order, and random draws of our own."""
    threads = torch.get_num_threads()
    accelerators = [] if device.type == "cpu" else [device]
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(accelerators, device_type=device.type):
            (torch if accelerators else torch.default_generator).manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
