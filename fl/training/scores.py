"""Losses and metrics of predictions, in double precision."""

import math

import numpy as np

from fl.data.catalog import Shape
from fl.training.records import Evaluation
from fl.training.settings import TrainingSettings
from netsim.errors import InputError


def loss_of(settings: TrainingSettings, shape: Shape) -> str:
    """`training.loss` or its default, if it suits the targets."""
    loss = settings.loss or ("cross_entropy" if shape.classes else "mse")
    if loss not in LOSSES:
        return loss
    if not shape.classes and shape.target_dtype == "int64":
        raise InputError(
            f"training.loss: each target is {shape.targets} whole numbers, which needs a loss of "
            'your own, or data.task = "regression"'
        )
    if (loss == "cross_entropy") != bool(shape.classes):
        targets = "classes" if shape.classes else "values, not classes"
        raise InputError(
            f'training.loss = "{loss}" does not suit the targets, which are read as {targets}. '
            "data.task sets how they are read"
        )
    return loss


def cross_entropy(logits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The loss on each sample, in nats."""
    shifted = logits.astype(np.float64) - logits.max(axis=1, keepdims=True)
    return np.log(np.exp(shifted).sum(axis=1)) - shifted[np.arange(len(labels)), labels]


def squared_error(predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.square(_rows(predictions) - _rows(targets)).mean(axis=1)


def absolute_error(predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.abs(_rows(predictions) - _rows(targets)).mean(axis=1)


LOSSES = {"cross_entropy": cross_entropy, "mse": squared_error, "mae": absolute_error}


@np.errstate(all="ignore")
def evaluation(
    loss: float, predictions: np.ndarray | None, targets: np.ndarray, classes: int
) -> Evaluation:
    """Accuracy for classes, in which an output that is not finite is wrong. Else the errors."""
    if predictions is None or not (classes or targets.dtype.kind == "f"):
        return Evaluation(loss, math.nan)
    if classes:
        right = (predictions.argmax(axis=1) == targets) & np.isfinite(predictions.max(axis=1))
        shares = np.bincount(targets, right, classes) / np.bincount(targets, minlength=classes)
        return Evaluation(loss, float(right.mean()), class_accuracy=tuple(shares.tolist()))
    mse, variance = squared_error(predictions, targets).mean(), _rows(targets).var(axis=0).mean()
    metrics = {
        "rmse": float(np.sqrt(mse)),
        "mae": float(absolute_error(predictions, targets).mean()),
        "r2": float(1 - mse / variance) if variance > 0 else math.nan,
    }
    return Evaluation(loss, math.nan, metrics)


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).astype(np.float64)
