"""Making a model, built-in or the user's, and trying it before any work starts."""

import copy
import inspect
import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import torch
from torch import nn

from fl.data.catalog import Shape
from fl.training import architectures
from fl.training.first import torch_seed
from fl.training.models import check_fit, describe
from fl.training.settings import BUILT_IN_MODELS, IMAGE_MODELS
from netsim.parts import blame, load_object

_EMBEDDINGS = (nn.Embedding, nn.EmbeddingBag)


def build_model(name: str, shape: Shape, seed: int) -> tuple[nn.Module, Shape]:
    """The model with the first weights of `seed`, and the form in which it reads the data."""
    check_fit(name, shape)
    with torch.random.fork_rng(devices=[]):
        built_in = name in BUILT_IN_MODELS
        factory = getattr(architectures, name) if built_in else load_object(name, "training.model")

        def make(shape: Shape) -> nn.Module:
            torch.default_generator.manual_seed(torch_seed(seed))
            facts = _facts(shape) | ({"classes": shape.outputs} if name in IMAGE_MODELS else {})
            model = copied(factory) if isinstance(factory, nn.Module) else _call(factory, facts)
            if not isinstance(model, nn.Module):
                raise TypeError(f"the factory returned {type(model).__name__}, not an nn.Module")
            return model

        with blame("training.model", name, f"does not work on {describe(shape)}"):
            model = make(shape)
            if shape.whole and any(isinstance(layer, _EMBEDDINGS) for layer in model.modules()):
                reader = make(tokens := shape.as_tokens())
                model, shape = (
                    (reader, tokens) if _looks_up(reader, tokens) else (make(shape), shape)
                )
            with torch.no_grad():
                model.eval()(made_up_inputs(shape, 2))  # Lazy layers draw their weights now.
            if not any(parameter.requires_grad for parameter in model.parameters()):
                raise ValueError("it has no parameters to train")
    return model, shape


def copied(model: nn.Module) -> nn.Module:
    """A copy or, since not every model has one, the model itself."""
    with suppress(RuntimeError, TypeError):
        twin = copy.deepcopy(model)
        if all(parameter.is_leaf for parameter in twin.parameters()):  # TorchScript's are not.
            return twin
    return model


def made_up_inputs(shape: Shape, samples: int) -> torch.Tensor:
    size, generator = (samples, *shape.features), torch.Generator().manual_seed(0)
    if shape.dtype == "int64":
        return torch.randint(2, size, generator=generator)
    return torch.rand(size, generator=generator)


def made_up_targets(shape: Shape, samples: int) -> torch.Tensor:
    size, generator = (samples, *(shape.targets or ())), torch.Generator().manual_seed(1)
    if shape.target_dtype == "int64":
        return (torch.arange(math.prod(size)) % 2).view(size)
    return torch.rand(size, generator=generator)


def _facts(shape: Shape) -> dict[str, Any]:
    facts = {name: getattr(shape, name) for name in ("channels", "height", "width", "outputs")}
    facts |= {"features": math.prod(shape.features), "shape": shape.features}
    return facts | ({"classes": shape.classes} if shape.classes else {})


#: What other libraries call the facts.
_SYNONYMS = {
    **dict.fromkeys(("num_classes", "n_classes", "num_labels"), "classes"),
    **dict.fromkeys(("in_features", "input_dim"), "features"),
    **dict.fromkeys(("out_features", "output_dim"), "outputs"),
    "in_channels": "channels",
    "input_shape": "shape",
}

#: Other names may mean something else, as `features=64` does, so their defaults are left alone.
_ALWAYS = ("channels", "height", "width", "classes", "num_classes", "n_classes", "num_labels")


def _call(factory: Callable[..., Any], facts: dict[str, Any]) -> Any:
    """Give the factory those facts about the data that it asks for by name."""
    arguments = {}
    for name, parameter in inspect.signature(factory).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        fact, is_required = _SYNONYMS.get(name, name), parameter.default is parameter.empty
        if fact in facts and (is_required or name in _ALWAYS):
            arguments[name] = facts[fact]
        elif is_required:
            raise TypeError(f"it asks for {name!r}, but can only be given {', '.join(facts)}")
    return factory(**arguments)


def _looks_up(model: nn.Module, tokens: Shape) -> bool:
    """Whether the input reaches an embedding. One of positions, as in a ViT, does not count."""
    sums: list[list[int]] = []

    def note(layer: nn.Module, arguments: tuple[torch.Tensor, ...]) -> None:
        sums[-1] += [int(ids.sum()) for ids in arguments[:1]]

    with ExitStack() as hooks, torch.no_grad():
        for layer in model.modules():
            if isinstance(layer, _EMBEDDINGS):
                hooks.enter_context(layer.register_forward_pre_hook(note))
        for token in (1, 2):
            sums.append([])
            with suppress(Exception):  # A model of images may well fail on whole numbers.
                model.eval()(torch.full((2, *tokens.features), token))
    return sums[0] != sums[1]
