"""The built-in models."""

from collections import OrderedDict

from torch import nn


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


def linear(features: int, outputs: int) -> nn.Module:
    """Logistic or linear regression on all the values of a sample."""
    return _sequence(flatten=nn.Flatten(), linear=nn.Linear(features, outputs))


def mlp(features: int, outputs: int) -> nn.Module:
    """A perceptron with one hidden layer of 64."""
    return _sequence(
        flatten=nn.Flatten(),
        linear1=nn.Linear(features, 64),
        relu=nn.ReLU(),
        linear2=nn.Linear(64, outputs),
    )


def _sequence(**layers: nn.Module) -> nn.Module:
    return nn.Sequential(OrderedDict(layers))
