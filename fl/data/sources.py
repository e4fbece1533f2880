"""Decide where the samples of a scenario come from."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from fl.data.catalog import nominal
from fl.data.published import synthetic
from fl.data.published.files import FILES
from fl.data.readers.arrays import Reading
from fl.data.readers.folder import ImageFolder
from fl.data.readers.leaf import leaf_files, read_leaf
from fl.data.readers.npz import read_npz
from fl.data.settings import DataSettings
from fl.data.splits import Progress, Splits
from netsim.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """Samples that were found but not yet read."""

    name: str
    origin: str
    identity: str
    """Tells this source from all others."""
    version: str
    """Changes when its files do."""
    decode: Callable[[], Splits] = field(compare=False)
    notes: tuple[str, ...] = ()


def data_folder() -> Path:
    return Path(os.environ.get("HAPSFL_DATA") or "~/.cache/hapsfl").expanduser().absolute()


def find_source(settings: DataSettings, progress: Progress) -> Source:
    """The requested samples or, if they cannot be had and `fallback` allows, generated ones."""
    if settings.path is not None:
        return _own(settings.path.expanduser().absolute(), settings, progress)
    if settings.name == "given":
        raise InputError(
            'data.name = "given" stands for a hapsfl.Data; pass it again, as data= in Python'
        )
    if settings.name == "synthetic":
        return _generated(settings)
    try:
        return _published(settings.name, data_folder(), progress)
    except OSError as error:
        root = data_folder()
        problem = f"{settings.name} is not in {root} and could not be downloaded ({error})."
        remedy = (
            f"To get the real data, run again with a network and without HAPSFL_OFFLINE, or put "
            f"{', '.join(FILES[settings.name].archives)} or images as "
            f"{settings.name}/{{train,test}}/<class>/ in that folder. HAPSFL_DATA names another."
        )
        if not settings.fallback:
            raise InputError(f"data.name: {problem} data.fallback is off. {remedy}") from error
    log.warning(
        "%s Training on GENERATED images instead, so the accuracy says nothing about %s. %s",
        *(problem, settings.name, remedy),
    )
    return _generated(settings)


def _published(name: str, root: Path, progress: Progress) -> Source:
    published = FILES[name]
    if not published.is_unpacked(root):
        if not published.is_downloaded(root):
            if (root / name / "train").is_dir():
                folder = ImageFolder(root / name, "data.name", layout="classes")
                return _image_folder(name, folder, f"{root / name} None", Reading(), progress)
            if os.environ.get("HAPSFL_OFFLINE", "") not in ("", "0"):
                raise OSError("HAPSFL_OFFLINE is set")
        published.fetch(root, progress)
    version = _version((root / file for file in published.contents), "data.name")
    return Source(name, "torchvision's files", name, version, partial(published.decode, root))


def _own(path: Path, settings: DataSettings, progress: Progress) -> Source:
    reading = Reading(
        settings.inputs,
        settings.task,
        settings.standardise,
        settings.test_share,
        settings.split_seed,
    )
    identity = repr((path, reading, settings.image_size, settings.layout, settings.client_array))
    if splits := leaf_files(path):
        version = _version((file for files in splits for file in files), "data.path")
        decode = partial(read_leaf, *splits, reading)
        return Source("custom", "LEAF's JSON", identity, version, decode)
    if path.is_dir():
        folder = ImageFolder(path, "data.path", settings.image_size, settings.layout)
        return _image_folder("custom", folder, identity, reading, progress)
    decode = partial(read_npz, path, reading, settings.client_array)
    return Source("custom", ".npz file", identity, _version([path], "data.path"), decode)


def _image_folder(
    name: str, folder: ImageFolder, identity: str, reading: Reading, progress: Progress
) -> Source:
    origin, version = f"image folder ({folder.formats})", _version(folder.files, folder.key)
    decode = partial(folder.decode, reading, progress)
    return Source(name, origin, identity, version, decode, folder.notes)


def _generated(settings: DataSettings) -> Source:
    shape = nominal(settings).with_samples(settings.synthetic_samples)
    recipe = hashlib.sha256(Path(synthetic.__file__).read_bytes()).hexdigest()
    return Source("synthetic", "generated", repr(shape), recipe, partial(synthetic.generate, shape))


def _version(files: Iterable[str | Path], key: str) -> str:
    digest = hashlib.sha256()
    for file in files:
        try:
            status = os.stat(file)  # noqa: PTH116 (a Path for each of 60,000 files is slow)
        except OSError as error:
            raise InputError(f"{key}: cannot read {file}: {error.strerror}") from error
        digest.update(
            ascii((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode()
        )
    return digest.hexdigest()
