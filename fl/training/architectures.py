"""The built-in models, and the making and checking of any model."""

import inspect
from collections import OrderedDict
from collections.abc import Callable

import torch
from torch import nn

from fl.data.catalog import Shape
from netsim.errors import InputError
from netsim.parts.plugins import load_object
from netsim.randomness import stream


def cnn(channels: int, height: int, width: int, classes: int) -> nn.Module:
    """Two strided convolutions with GroupNorm, which has no statistics to average."""
    positions = ((height // 4 + 1) // 2) * ((width // 4 + 1) // 2)
    return _sequence(
        conv1=nn.Conv2d(channels, 32, kernel_size=4, stride=4),
        norm1=nn.GroupNorm(2, 32),
        relu1=nn.ReLU(inplace=True),
        conv2=nn.Conv2d(32, 64, kernel_size=3, stride=2, padding=1),
        norm2=nn.GroupNorm(2, 64),
        relu2=nn.ReLU(inplace=True),
        flatten=nn.Flatten(),
        linear=nn.Linear(64 * positions, classes),
    )


def lenet5(channels: int, height: int, width: int, classes: int) -> nn.Module:
    """LeNet-5 with ReLU and max pooling. As in the original, 28 x 28 is padded to 32 x 32."""
    padding = 2 if min(height, width) < 32 else 0
    rows, columns = (((side + 2 * padding - 4) // 2 - 4) // 2 for side in (height, width))
    return _sequence(  # ReLU commutes with max pooling, and after it has a quarter of the work
        conv1=nn.Conv2d(channels, 6, kernel_size=5, padding=padding),
        pool1=nn.MaxPool2d(2),
        relu1=nn.ReLU(),
        conv2=nn.Conv2d(6, 16, kernel_size=5),
        pool2=nn.MaxPool2d(2),
        relu2=nn.ReLU(),
        flatten=nn.Flatten(),
        linear1=nn.Linear(16 * rows * columns, 120),
        relu3=nn.ReLU(),
        linear2=nn.Linear(120, 84),
        relu4=nn.ReLU(),
        linear3=nn.Linear(84, classes),
    )


def resnet18(channels: int, classes: int) -> nn.Module:
    """torchvision's ResNet-18, untrained, with its 7 x 7 stem and BatchNorm."""
    from torchvision import models

    model = models.resnet18(num_classes=classes)
    if channels != 3:
        model.conv1 = nn.Conv2d(channels, 64, kernel_size=7, stride=2, padding=3, bias=False)
        nn.init.kaiming_normal_(model.conv1.weight, mode="fan_out", nonlinearity="relu")
    return model


BUILT_IN: dict[str, Callable[..., nn.Module]] = {"cnn": cnn, "lenet5": lenet5, "resnet18": resnet18}


def build_model(name: str, shape: Shape, seed: int) -> nn.Module:
    """The model with the first weights of `seed`, tried on a batch of images of `shape`."""
    with torch.random.fork_rng(devices=[]):
        factory = BUILT_IN.get(name.lower()) or load_object(name, "training.model")
        torch.default_generator.manual_seed(int(stream(seed, "first model").integers(2**63)))
        try:
            model = _call(factory, shape)
            _check(model, shape)
        except Exception as error:
            raise InputError(
                f"training.model: {name} does not work on {shape.channels} x {shape.height} x "
                f"{shape.width} images in {shape.classes} classes: {type(error).__name__}: {error}"
            ) from error
    return model


def _call(factory: Callable[..., nn.Module], shape: Shape) -> nn.Module:
    """Give the factory those facts about the data that it asks for by name."""
    facts = ("channels", "height", "width", "classes")
    wanted = inspect.signature(factory).parameters
    return factory(**{fact: getattr(shape, fact) for fact in facts if fact in wanted})


def _check(model: nn.Module, shape: Shape) -> None:
    if not isinstance(model, nn.Module):
        raise TypeError(f"the factory returned {type(model).__name__}, not a torch.nn.Module")
    for images in (2, 1):  # A last batch may be of one, which a bare `squeeze()` would flatten.
        with torch.no_grad():
            logits = model.eval()(torch.zeros(images, shape.channels, shape.height, shape.width))
        found = tuple(logits.shape) if isinstance(logits, torch.Tensor) else type(logits).__name__
        if found != (images, shape.classes):
            raise ValueError(f"it returns {found}, not logits of {images, shape.classes}")
    if not any(parameter.requires_grad for parameter in model.parameters()):
        raise ValueError("it has no parameters to train")


def _sequence(**layers: nn.Module) -> nn.Module:
    return nn.Sequential(OrderedDict(layers))
