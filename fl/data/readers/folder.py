"""Read a folder of images, in any of the layouts that `layout` knows."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from fl.data.readers.arrays import Reading, assemble, blaming
from fl.data.readers.clients import from_ids
from fl.data.readers.images import UNREADABLE, image_format, pixels
from fl.data.readers.layout import HELD_OUT, Meaning, Place, interpret, named
from fl.data.splits import Progress, Splits

#: What file managers and archivers leave behind, beside hidden files.
_LITTER = {"__MACOSX", "Thumbs.db", "desktop.ini"}


class ImageFolder:
    """Classes are numbered in the order of their names. `key` is what error messages blame.

    Files are strings, as making 60,000 Paths takes half a second.
    """

    def __init__(
        self, root: Path, key: str, image_size: int | None = None, layout: str | None = None
    ) -> None:
        self.key, self._root, self._image_size = key, root, image_size
        self._images: dict[Place, dict[str, str]] = {}
        self._others: list[str] = []
        with blaming(f"{key}: {root}"):
            self._walk(str(root), (), ())
            meanings = interpret(list(self._images), layout)
            self._places = sorted(meanings.items(), key=lambda item: item[1].held_out)
            self._check()
        self.files = [file for place, _ in self._places for file in self._images[place]]
        unused = [
            f for place, files in self._images.items() if place not in meanings for f in files
        ]
        self.notes = tuple(
            f"{key}: {len(files)} {what} left out, such as {files[0]}."
            for what, files in [
                ("files that are not images are", self._others),
                ("images outside the classes of the training and test sets are", unused),
            ]
            if files
        )

    @property
    def formats(self) -> str:
        found = {kind for place, _ in self._places for kind in self._images[place].values()}
        return ", ".join(sorted(found))

    def decode(self, reading: Reading, progress: Progress) -> Splits:
        rows: list[Meaning] = [what for place, what in self._places for _ in self._images[place]]
        labels, size = np.array([row.label for row in rows]), sum(not row.held_out for row in rows)
        with blaming(f"{self.key}: {self._root}"):
            if reading.task == "regression":
                labels = labels.astype(float)
            images, clients = self._stack(progress), None
            if rows[0].client is not None:
                clients = from_ids(np.array([row.client for row in rows[:size]]), size, "clients")
            test = (images[size:], labels[size:]) if size < len(rows) else None
            reading = replace(reading, inputs=reading.inputs or "images")
            return assemble((images[:size], labels[:size]), test, clients, reading, [])

    def _walk(self, folder: str, place: Place, above: tuple[str, ...]) -> None:
        real = os.path.realpath(folder)
        if real in above:
            return  # A link back to where we came from.
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
        except OSError as error:
            raise ValueError(f"cannot read {error.filename} ({error.strerror})") from error
        for entry in entries:
            if entry.name.startswith(".") or entry.name in _LITTER:
                continue
            if entry.is_dir():
                self._walk(entry.path, (*place, entry.name), (*above, real))
            elif (entry.is_file() or entry.is_symlink()) and (kind := image_format(entry.path)):
                self._images.setdefault(place, {})[entry.path] = kind
            else:
                self._others.append(entry.path)

    def _check(self) -> None:
        train, test = ({m.label for _, m in self._places if m.held_out == h} for h in (False, True))
        if not train:
            raise ValueError(
                "there are no images in train/<class>/, train/<client>/<class>/, "
                "<client>/train/<class>/ or <class>/"
            )
        if unknown := sorted(test - train):
            raise ValueError(f"class {unknown[0]!r} is in the test set but not in the training set")
        bare = named({p[0] for p in self._images if len(p) == 1} - train, HELD_OUT)
        if bare and not test:
            raise ValueError(
                f"there are no images in {bare}/<class>/; sort those in {bare}/ into their "
                "classes, or move that folder away to have a test set drawn"
            )

    def _stack(self, progress: Progress) -> np.ndarray:
        """The images in colour, or with one channel if every file is grey."""
        first = self._pixels(self.files[0])
        channels = 3 if first.dtype == np.uint8 else 1
        images = np.empty((len(self.files), *first.shape[:2], channels), first.dtype)
        grey = True
        for index, file in enumerate(self.files):
            image = self._pixels(file)
            if image.shape[:2] != first.shape[:2]:
                raise ValueError(
                    f"{file} is {image.shape[1]} x {image.shape[0]} pixels but "
                    f"{self.files[0]} is {first.shape[1]} x {first.shape[0]}; "
                    "data.image_size brings your own images to one size"
                )
            if image.dtype != first.dtype:
                raise ValueError(f"of {self.files[0]} and {file}, only one has more than 8 bits")
            images[index] = image
            grey = grey and image.shape[2] == 1
            if index % 500 == 0 or index + 1 == len(images):
                progress("Decoding images", index + 1, len(images))
        return images[..., :1].copy() if grey else images

    def _pixels(self, file: str) -> np.ndarray:
        try:
            with Image.open(file) as image:
                return pixels(image, self._image_size)
        except UNREADABLE as error:
            raise ValueError(f"cannot read the image {file}: {error}") from error
