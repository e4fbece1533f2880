"""What is known of a data set without its samples."""

import math
from dataclasses import dataclass, field, replace

from fl.data.settings import DataSettings


@dataclass(frozen=True)
class Shape:
    """The form of a sample, and how many the training set has of each class."""

    features: tuple[int, ...]
    """One input as the model gets it: (channels, height, width) for an image."""
    class_counts: tuple[int, ...]
    """Without classes, the counts of the targets' deciles, which label skew then works on."""
    image: bool = False
    """Images are stored with their channels last. All else is stored as the model gets it."""
    dtype: str = "float32"
    """Of the model's input: "int64" for token ids."""
    whole: tuple[int, ...] | None = field(default=None, compare=False)
    """One input as it was given, if it holds whole numbers that may be token ids."""
    targets: tuple[int, ...] | None = None
    """The shape of one target, or None for a class."""
    target_dtype: str = "int64"
    clients: tuple[tuple[int, ...], ...] | None = field(default=None, repr=False)
    """The class counts of each client, if the data comes with clients."""

    @classmethod
    def of_images(cls, channels: int, height: int, width: int, counts: tuple[int, ...]) -> "Shape":
        return cls((channels, height, width), counts, image=True)

    @property
    def channels(self) -> int:
        """For any data, channels x height x width is the number of values in an input."""
        return math.prod(self.features[:-2])

    @property
    def height(self) -> int:
        return math.prod(self.features[-2:-1])

    @property
    def width(self) -> int:
        return self.features[-1]

    @property
    def classes(self) -> int:
        """0 if the targets are not classes."""
        return len(self.class_counts) if self.targets is None else 0

    @property
    def outputs(self) -> int:
        return self.classes if self.targets is None else math.prod(self.targets)

    @property
    def samples(self) -> int:
        return sum(self.class_counts)

    def with_samples(self, samples: int) -> "Shape":
        """The same inputs and classes, with `samples` spread evenly over the classes."""
        each, extra = divmod(samples, self.classes)
        return replace(self, class_counts=(each + 1,) * extra + (each,) * (self.classes - extra))

    def as_tokens(self) -> "Shape":
        """For a model that looks its inputs up: whole numbers reach it just as they were given."""
        if self.whole is None:
            return self
        return replace(self, features=self.whole, image=False, dtype="int64")


PUBLISHED = {
    "cifar10": Shape.of_images(3, 32, 32, (5000,) * 10),
    "cifar100": Shape.of_images(3, 32, 32, (500,) * 100),
    "mnist": Shape.of_images(
        1, 28, 28, (5923, 6742, 5958, 6131, 5842, 5421, 5918, 6265, 5851, 5949)
    ),
    "fashion_mnist": Shape.of_images(1, 28, 28, (6000,) * 10),
}


def nominal(settings: DataSettings) -> Shape:
    """The published shape of the data set. Generated images are like those of CIFAR-10."""
    shape = PUBLISHED.get(settings.name, PUBLISHED["cifar10"])
    return shape.with_samples(settings.synthetic_samples) if settings.name == "synthetic" else shape
