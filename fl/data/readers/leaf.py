"""Read the JSON of LEAF (Caldas et al., 2018): `users`, `num_samples`, and `user_data`."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fl.data.readers.arrays import SMALLEST_SIDE, Reading, as_array, assemble, blaming, square_side
from fl.data.readers.clients import from_lists
from fl.data.readers.images import SUFFIXES
from fl.data.readers.layout import HELD_OUT, TRAIN, named
from fl.data.splits import Splits

#: Each user's inputs and targets.
_Users = dict[str, tuple[list[Any], list[Any]]]


def leaf_files(path: Path) -> tuple[list[Path], list[Path]] | None:
    """The training and the test files, if `path` is a JSON file or leads to nothing but such."""
    if not path.is_dir():
        return ([path], []) if path.suffix.lower() == ".json" else None
    try:
        folders = [entry.name for entry in path.iterdir() if entry.is_dir()]
        train, test = named(folders, TRAIN), named(folders, HELD_OUT)
        if train is not None:
            files = _json_files(path / train), _json_files(path / test) if test else []
        else:
            found = _json_files(path)
            held = [f for f in found if f.stem.lower().startswith(HELD_OUT) or "_test" in f.stem]
            files = [file for file in found if file not in held], held
    except OSError:
        return None  # The reader of image folders gives the message.
    return files if files[0] else None


def read_leaf(train_files: list[Path], test_files: list[Path], reading: Reading) -> Splits:
    """Users keep their order. Their test samples are pooled."""
    splits = [_users(files) for files in (train_files, test_files) if files]
    files = train_files + test_files
    with blaming(f"data.path: {os.path.commonpath(files)}"):
        notes = []
        sizes = {name: len(y) for name, (_, y) in splits[0].items() if y}
        if empty := len(splits[0]) - len(sizes):
            notes.append(f"data.path: {empty} users without training samples are left out.")
        rows = np.split(np.arange(sum(sizes.values())), np.cumsum(list(sizes.values()))[:-1])
        clients = from_lists(zip(sizes, rows, strict=False), sum(sizes.values()), notes)
        xs, ys = (
            [as_array([v for user in users.values() for v in user[i]], what) for users in splits]
            for i, what in enumerate(["the inputs", "the targets"])
        )
        if {x.dtype.kind for x in xs} == {"i", "f"}:  # JSON may spell 1.0 as 1.
            xs = [x.astype(float) for x in xs]
        if xs[0].dtype.kind == "U":
            xs, ys = _characters(xs, ys)
            reading = replace(reading, inputs=reading.inputs or "tokens")
        elif reading.inputs is None and _is_flat_image(xs[0]):
            reading = replace(reading, inputs="images")
            notes.append(
                f"Rows of {xs[0].shape[1]} values from 0 to 1 are taken for square grey images, "
                'as in FEMNIST. data.inputs = "images" or "features" settles it.'
            )
        test = (xs[1], ys[1]) if test_files else None
        return assemble((xs[0], ys[0]), test, clients, replace(reading, keep_labels=True), notes)


def _json_files(folder: Path) -> list[Path]:
    """None if there are subfolders or images too: then the JSON only describes an image folder."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if any(entry.is_dir() or entry.suffix[1:].lower() in SUFFIXES for entry in entries):
        return []
    return [entry for entry in entries if entry.suffix.lower() == ".json"]


def _users(files: list[Path]) -> _Users:
    users: _Users = {}
    for file in files:
        with blaming(f"data.path: {file}"):
            try:
                _add(json.loads(file.read_bytes()), users)
            except OSError as error:
                raise ValueError(f"cannot read it: {error.strerror}") from error
            except (json.JSONDecodeError, UnicodeDecodeError) as error:
                raise ValueError(f"this is not valid JSON in Unicode: {error}") from error
    return users


def _add(content: Any, users: _Users) -> None:
    data = content.get("user_data") if isinstance(content, dict) else None
    if not isinstance(data, dict):
        raise ValueError('this is not LEAF\'s JSON, which has {"user_data": {user: {"x", "y"}}}')
    listed = content.get("users", list(data))
    names = list(map(str, listed)) if isinstance(listed, list) else []
    if sorted(names) != sorted(data):
        odd = min(set(names) ^ set(data) or {name for name in names if names.count(name) > 1})
        raise ValueError(f"users and user_data do not name the same users: see {odd!a}")
    sizes = []
    for name in names:
        match data[name]:
            case {"x": list(x), "y": list(y)} if len(x) == len(y):
                inputs, targets = users.setdefault(name, ([], []))
                inputs.extend(x)
                targets.extend(y)
                sizes.append(len(y))
            case _:
                raise ValueError(f"user {name!r} needs lists x and y of one length")
    if (stated := content.get("num_samples", sizes)) != sizes:
        raise ValueError(f"num_samples differs from user_data: {stated!r:.60}, not {sizes!r:.60}")


def _is_flat_image(x: np.ndarray) -> bool:
    side = square_side(x.shape[1]) if x.ndim == 2 and x.dtype.kind == "f" else None
    return (side or 0) >= SMALLEST_SIDE and x.min() >= 0 and x.max() <= 1


def _characters(
    xs: list[np.ndarray], ys: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Texts of one length, as in Shakespeare. A next character is numbered like the inputs."""
    if xs[0].ndim == 1 and xs[0][0].rpartition(".")[2].lower() in SUFFIXES:
        raise ValueError("x names image files; sort them into train/<client>/<class>/ instead")
    if xs[0].ndim != 1:
        texts = (str(value) for value in xs[0].flat)
        odd = next((text for text in texts if not set(text) <= set("0123456789+-.e")), None)
        raise ValueError(f"x holds text, such as {odd or str(xs[0].flat[0])!r}; it needs numbers")
    if any(x.ndim != 1 or x.dtype != xs[0].dtype or np.ptp(np.char.str_len(x)) for x in xs):
        raise ValueError("x is text of varying length; turn it into token ids of one length")
    next_character = all(y.dtype == "U1" and y.ndim == 1 for y in ys)
    codes = [text.view(np.uint32).reshape(len(text), -1) for text in xs + ys * next_character]
    alphabet = np.unique(np.concatenate([np.unique(code) for code in codes]))
    ids = [np.searchsorted(alphabet, code).astype(np.int32) for code in codes]
    return ids[: len(xs)], ids[len(xs) :] or ys
