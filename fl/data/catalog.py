"""What is known of each data set without opening it."""

from dataclasses import dataclass, replace

from fl.data.settings import DataSettings


@dataclass(frozen=True)
class Shape:
    """The size of an image, and the number of training images of each class."""

    channels: int
    height: int
    width: int
    class_counts: tuple[int, ...]

    @property
    def classes(self) -> int:
        return len(self.class_counts)

    def with_samples(self, samples: int) -> "Shape":
        """The same images and classes, with `samples` spread evenly over the classes."""
        each, extra = divmod(samples, self.classes)
        return replace(self, class_counts=(each + 1,) * extra + (each,) * (self.classes - extra))


PUBLISHED = {
    "cifar10": Shape(3, 32, 32, (5000,) * 10),
    "cifar100": Shape(3, 32, 32, (500,) * 100),
    "mnist": Shape(1, 28, 28, (5923, 6742, 5958, 6131, 5842, 5421, 5918, 6265, 5851, 5949)),
    "fashion_mnist": Shape(1, 28, 28, (6000,) * 10),
}


def nominal(settings: DataSettings) -> Shape:
    """The published shape of the data set. Generated images are like those of CIFAR-10."""
    shape = PUBLISHED.get(settings.name, PUBLISHED["cifar10"])
    return shape.with_samples(settings.synthetic_samples) if settings.name == "synthetic" else shape
