"""A frozen, pretrained backbone, as the features that it makes of each image.

They never change, so they are computed once, in blocks, and each block is kept in a file named
after its pixels. An interrupted extraction therefore goes on where it stopped.
"""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from filelock import FileLock, Timeout

from fl.data.catalog import Shape
from fl.data.dataset import Dataset
from fl.data.sources import data_folder
from fl.data.splits import Progress
from fl.training.pool import start_pool
from netsim import files
from netsim.errors import InputError, RunError

REPOSITORY = "timm/resnet18.a1_in1k"
SHA256 = "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612"
FEATURES = 512

#: Images in a file. It is fixed, so that the features do not depend on the workers.
BLOCK = 500

#: Of each data set that somebody still holds, the features last asked for, with their pixels.
_HELD: WeakKeyDictionary[Dataset, tuple[int, list[np.ndarray]]] = WeakKeyDictionary()


def feature_shape(shape: Shape) -> Shape:
    """The data as the model on the backbone gets it."""
    if not (shape.image and shape.channels in (1, 3)):
        raise InputError(f"training.backbone needs grey or RGB images, not {shape.features}")
    return replace(shape, features=(FEATURES,), image=False, whole=None)


def dataset_features(
    dataset: Dataset, pixels: int, workers: int, device: str, progress: Progress
) -> list[np.ndarray]:
    """Of the training and the test split. Runs on one `Dataset` hash and read them only once."""
    held = _HELD.get(dataset)
    if held is None or held[0] != pixels:
        splits = [dataset.train_inputs, dataset.test_inputs]
        held = _HELD[dataset] = pixels, features_of(splits, pixels, workers, device, progress)
    return held[1]


def features_of(
    splits: Sequence[np.ndarray], pixels: int, workers: int, device: str, progress: Progress
) -> list[np.ndarray]:
    """Float32 (image, feature) for each array of uint8 (image, height, width, channel)."""
    if any(images.dtype != np.uint8 for images in splits):
        raise InputError("training.backbone needs images of 8-bit pixels (uint8), not of floats")
    folder = data_folder() / "features" / f"resnet18-{SHA256[:12]}-{pixels}"
    blocks = [np.split(images, range(BLOCK, len(images), BLOCK)) for images in splits]
    names = [[folder / f"{_digest(block)}.npy" for block in split] for split in blocks]
    wanted = {f: b for pair in zip(names, blocks, strict=True) for f, b in zip(*pair, strict=True)}
    if _missing(wanted):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(folder / "lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                progress("Waiting for another run to compute the features", 0, None)
                lock.acquire()
            try:
                _extract(wanted, pixels, workers, device, progress)
            finally:
                lock.release()
        except OSError as error:
            raise RunError(
                f"The features cannot be kept in {folder}: {error}. HAPSFL_DATA names another."
            ) from error
    return [np.concatenate([np.load(file) for file in split]) for split in names]


def _extract(
    wanted: dict[Path, np.ndarray], pixels: int, workers: int, device: str, progress: Progress
) -> None:
    if not (missing := _missing(wanted)):
        return
    task = "Computing features, once"
    total = sum(map(len, wanted.values()))
    done = total - sum(len(wanted[file]) for file in missing)
    progress(task, done, total)
    make = partial(_backbone, pretrained_weights(), pixels, device)
    pool = start_pool(make, min(workers, len(missing)))
    try:
        results = pool.map(_apply, ((wanted[file],) for file in missing))
        for file, features in zip(missing, results, strict=True):
            with (draft := file.with_suffix(".part")).open("wb") as opened:
                np.save(opened, features)
                opened.flush()
                os.fsync(opened.fileno())
            files.replace(draft, file)
            done += len(features)
            progress(task, done, total)
    finally:
        pool.close()


def pretrained_weights() -> Path:
    """The backbone's file: the one in the data folder, or else Hugging Face's."""
    path = data_folder() / "pretrained" / REPOSITORY / "model.safetensors"
    remedy = f"Or put model.safetensors of https://huggingface.co/{REPOSITORY} in {path.parent}"
    if not path.exists():
        try:
            from huggingface_hub import hf_hub_download
        except ImportError:
            raise InputError(
                "training.backbone needs the extra `finetune`: pip install huggingface_hub. "
                + remedy
            ) from None
        offline = os.environ.get("HAPSFL_OFFLINE", "") not in ("", "0")
        try:
            path = Path(hf_hub_download(REPOSITORY, path.name, local_files_only=offline))
        except Exception as error:  # Its types depend on the version, and on the HTTP client.
            reason = "HAPSFL_OFFLINE is set" if offline else str(error).partition("\n")[0]
            raise InputError(
                f"training.backbone: {REPOSITORY} could not be downloaded ({reason}). "
                f"Run again with a network. {remedy}"
            ) from error
    if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256:
        raise InputError(f"training.backbone: {path} is damaged or is not {REPOSITORY}; delete it")
    return path


def _backbone(weights: Path, pixels: int, device: str) -> Callable[[np.ndarray], np.ndarray]:
    from fl.training.pretrained.backbone import Backbone  # So that only the workers load torch.

    return Backbone(weights, pixels, device)


def _apply(backbone: Callable[[np.ndarray], np.ndarray], images: np.ndarray) -> np.ndarray:
    return backbone(images)


def _digest(images: np.ndarray) -> str:
    digest = hashlib.sha256(repr(images.shape).encode())
    digest.update(np.ascontiguousarray(images).data)
    return digest.hexdigest()[:32]


def _missing(wanted: dict[Path, np.ndarray]) -> list[Path]:
    def is_whole(file: Path) -> bool:
        try:
            return np.load(file, mmap_mode="r").shape == (len(wanted[file]), FEATURES)
        except (OSError, ValueError, EOFError):
            return False

    return [file for file in wanted if not is_whole(file)]
