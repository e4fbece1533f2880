"""Read a folder of `{train,test}/<class>/<image>` files."""

import os
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from fl.data.splits import Progress, Splits
from netsim.errors import InputError

FORMATS = {
    **dict.fromkeys(("jpg", "jpeg"), "JPEG"),
    **dict.fromkeys(("tif", "tiff"), "TIFF"),
    **{suffix: suffix.upper() for suffix in ("png", "bmp", "gif", "pgm", "ppm", "webp")},
}


class ImageFolder:
    """Classes are numbered in the order of their names. `key` is what error messages blame."""

    def __init__(self, root: Path, key: str, image_size: int | None = None) -> None:
        self._key = key
        self._image_size = image_size
        self._train = self._list(root / "train")
        self._test = self._list(root / "test")
        if unknown := sorted(self._test.keys() - self._train.keys()):
            raise InputError(f"{key}: class {unknown[0]!r} is in {root / 'test'} but not in train")
        self.files = [
            file
            for split in (self._train, self._test)
            for files in split.values()
            for file in files
        ]

    @property
    def formats(self) -> str:
        return ", ".join(sorted({FORMATS[_suffix(file)] for file in self.files}))

    def decode(self, progress: Progress) -> Splits:
        """The images in colour, or with one channel if every file is grey."""
        first = self._pixels(self.files[0])
        images = np.empty((len(self.files), *first.shape[:2], 3), np.uint8)
        grey = True
        for index, file in enumerate(self.files):
            pixels = self._pixels(file)
            if pixels.shape[:2] != first.shape[:2]:
                raise InputError(
                    f"{self._key}: {file} is {pixels.shape[1]} x {pixels.shape[0]} pixels but "
                    f"{self.files[0]} is {first.shape[1]} x {first.shape[0]}; "
                    "data.image_size brings your own images to one size"
                )
            images[index] = pixels
            grey = grey and pixels.shape[2] == 1
            if index % 500 == 0 or index + 1 == len(images):
                progress("Decoding images", index + 1, len(images))
        train_labels, test_labels = self._labels(self._train), self._labels(self._test)
        train, test = np.split(images[..., :1].copy() if grey else images, [len(train_labels)])
        return Splits(train, train_labels, test, test_labels)

    def _list(self, split: Path) -> dict[str, list[str]]:
        """The image files of each class. Strings, as making 60,000 Paths takes half a second."""
        try:
            classes = {
                folder.name: [
                    file.path for file in _visible(folder) if _suffix(file.name) in FORMATS
                ]
                for folder in _visible(split)
                if folder.is_dir()
            }
        except OSError as error:
            raise InputError(
                f"{self._key}: cannot read {error.filename} ({error.strerror}); "
                "an image folder holds train/<class>/ and test/<class>/"
            ) from error
        if not any(classes.values()):
            raise InputError(f"{self._key}: there are no images in {split / '<class>'}")
        return {name: files for name, files in classes.items() if files}

    def _labels(self, split: dict[str, list[str]]) -> np.ndarray:
        numbers = {name: number for number, name in enumerate(self._train)}
        return np.array([numbers[name] for name, files in split.items() for _ in files], np.int64)

    def _pixels(self, file: str) -> np.ndarray:
        try:
            with Image.open(file) as stored:
                if stored.mode.startswith(("I", "F")):  # Pillow would clip these to white
                    raise ValueError("it has more than 8 bits a channel")
                image = stored.convert("L" if stored.mode in ("1", "L", "LA") else "RGB")
        except (OSError, ValueError, Image.DecompressionBombError) as error:
            raise InputError(f"{self._key}: cannot read the image {file}: {error}") from error
        if self._image_size:
            image = ImageOps.fit(image, (self._image_size, self._image_size))
        return np.atleast_3d(np.asarray(image))


def _visible(folder: os.PathLike[str]) -> list[os.DirEntry[str]]:
    entries = (entry for entry in os.scandir(folder) if not entry.name.startswith("."))
    return sorted(entries, key=lambda entry: entry.name)


def _suffix(name: str) -> str:
    return name.rpartition(".")[2].lower()
