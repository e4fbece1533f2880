"""The data's own clients, as pairs of (client, training row) in the order of the clients."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from netsim.randomness import stream


def from_ids(ids: np.ndarray, rows: int, what: str) -> np.ndarray:
    """From one id a row. Clients are numbered in the order of their ids, with c2 before c10."""
    if ids.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"{what} has shape {ids.shape}, not an id for each of {rows} samples")
    if ids.dtype.kind == "f" and not (np.isfinite(ids) & (ids == np.rint(ids))).all():
        raise ValueError(f"{what} must hold whole numbers or names")
    names, owners = np.unique(ids.ravel(), return_inverse=True)
    if names.dtype.kind in "US":
        order = sorted(range(len(names)), key=lambda index: natural(str(names[index])))
        owners = np.argsort(order)[owners]
    by_owner = np.argsort(owners, kind="stable")
    return np.column_stack([owners[by_owner], by_owner]).astype(np.int64)


def from_lists(lists: Iterable[tuple[Any, np.ndarray]], rows: int, notes: list[str]) -> np.ndarray:
    """From each client's name and row numbers."""
    pairs = []
    for number, (name, own) in enumerate(lists):
        if own.size == 0:
            raise ValueError(f"client {name!r} has no samples; leave it out")
        if own.ndim != 1 or own.dtype.kind not in "iu":
            raise ValueError(f"client {name!r} must be a list of row numbers, not {own.dtype}")
        if (outside := own[(own < 0) | (own >= rows)]).size:
            raise ValueError(
                f"client {name!r} has row {outside[0]}, but the training rows are 0 to {rows - 1}"
            )
        pairs.append(np.column_stack([np.full(own.size, number), own.astype(np.int64)]))
    if not pairs:
        raise ValueError("there are no clients in the list")
    clients = np.concatenate(pairs)
    uses = np.bincount(clients[:, 1], minlength=rows)
    if repeated := (uses > 1).sum():
        notes.append(f"{repeated} of {rows} training samples are in the clients' lists repeatedly.")
    if unused := (uses == 0).sum():
        notes.append(f"{unused} of {rows} training samples belong to no client.")
    return clients


def natural(name: str) -> list[str | int]:
    """A key that sorts the numbers within names by their value."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def hold_out(
    labels: np.ndarray, clients: np.ndarray | None, share: float, seed: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Which rows become the test set, and the clients with their remaining rows renumbered.

    Each class, or each client if there are any, gives the same share and keeps at least a sample.
    """
    rng, groups = stream(seed, "hold out"), labels
    if clients is not None:
        groups = np.full(labels.size, -1)
        groups[clients[:, 1]] = clients[:, 0]
    order = np.lexsort([rng.random(labels.size), groups])
    steps = np.floor(share * np.arange(labels.size + 1) + 0.5)
    held = np.zeros(labels.size, bool)
    held[order] = np.diff(steps) > 0
    members = np.column_stack([groups[order], order]) if clients is None else clients
    names, first, group = np.unique(members[:, 0], return_index=True, return_inverse=True)
    emptied = np.bincount(group, ~held[members[:, 1]], names.size) == 0
    held[members[first[emptied], 1]] = False
    if held.sum() < 2:
        raise ValueError(f"there is no test set, and {labels.size} samples are too few to make one")
    if clients is not None:
        clients = clients[~held[clients[:, 1]]]
        clients[:, 1] = (np.cumsum(~held) - 1)[clients[:, 1]]
    return held, clients
