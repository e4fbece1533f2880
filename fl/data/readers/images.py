"""Single image files: which are images, and their pixels."""

import numpy as np
from PIL import Image, ImageOps

#: Files with these suffixes must be images. Any other file is one if Pillow finds it to be.
SUFFIXES = {
    **dict.fromkeys(("jpg", "jpeg", "jfif", "jpe"), "JPEG"),
    **dict.fromkeys(("tif", "tiff"), "TIFF"),
    **{suffix: suffix.upper() for suffix in ("png", "bmp", "gif", "pgm", "ppm", "webp")},
}
#: Pillow recognises these, but has no decoder of its own for them.
_NOT_DECODED = {"BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF"}
#: What shows through transparent pixels. Both black and white ink stand out on it.
BACKGROUND = (128, 128, 128, 255)

UNREADABLE = (OSError, ValueError, SyntaxError, Image.DecompressionBombError)


def image_format(file: str) -> str | None:
    if known := SUFFIXES.get(file.rpartition(".")[2].lower()):
        return known
    try:
        with Image.open(file) as image:
            return None if image.format in _NOT_DECODED else image.format
    except UNREADABLE:
        return None


def pixels(image: Image.Image, size: int | None = None) -> np.ndarray:
    """(height, width, 1 or 3) of uint8, or float32 for an image of more than 8 bits."""
    if image.mode.startswith(("I", "F")):  # In 8 bits, Pillow would clip these to white.
        image = Image.fromarray(np.asarray(image, np.float32))
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        if "A" in image.mode.replace("LAB", "") or "transparency" in image.info:
            sheet = Image.new("RGBA", image.size, BACKGROUND)
            image = Image.alpha_composite(sheet, image.convert("RGBA"))
        image = image.convert(mode)
    return np.atleast_3d(np.asarray(ImageOps.fit(image, (size, size)) if size else image))
