"""The round of `benchmarks/training.py` as others would run it. Each function returns seconds."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]
from torch import nn
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, TensorDataset
from torch.utils.flop_counter import FlopCounterMode

from fl.data.catalog import Shape
from fl.data.dataset import Dataset
from fl.training.autograd.build import build_model
from fl.training.settings import TrainingSettings

Images = tuple[torch.Tensor, torch.Tensor]

EVALUATION_BATCH = 256


@dataclass(frozen=True)
class Work:
    """One round. The peers get their images as standardised tensors, before the clock starts."""

    settings: TrainingSettings
    shape: Shape
    clients: list[Images]
    test: Images

    @classmethod
    def of(cls, dataset: Dataset, settings: TrainingSettings, clients: int, samples: int) -> "Work":
        def tensors(images: np.ndarray, labels: np.ndarray) -> Images:
            standardised = ((images - dataset.mean) / dataset.std).astype(np.float32)
            return torch.tensor(standardised).permute(0, 3, 1, 2).contiguous(), torch.tensor(labels)

        order = np.random.default_rng(0).permutation(len(dataset.train_targets))
        shares = order[: clients * samples].reshape(clients, samples)
        data = [tensors(dataset.train_inputs[rows], dataset.train_targets[rows]) for rows in shares]
        return cls(
            settings, dataset.shape, data, tensors(dataset.test_inputs, dataset.test_targets)
        )

    def model(self) -> nn.Module:
        return build_model(self.settings.model, self.shape, seed=0)[0]


def textbook(work: Work) -> float:
    """One client after another, with a DataLoader, torch's SGD and the proximal term as a loss."""
    settings, server, client = work.settings, work.model(), work.model()
    start = time.perf_counter()
    states = []
    for images in work.clients:
        client.load_state_dict(server.state_dict())
        _mean_loss(client, images)
        optimiser = torch.optim.SGD(client.parameters(), settings.learning_rate, settings.momentum)
        loader = DataLoader(TensorDataset(*images), settings.batch_size, shuffle=True)
        client.train()
        for _ in range(settings.epochs):
            for x, y in loader:
                optimiser.zero_grad()
                pairs = zip(client.parameters(), server.parameters(), strict=True)
                distance = sum((w - q.detach()).square().sum() for w, q in pairs)
                (cross_entropy(client(x), y) + settings.proximal / 2 * distance).backward()
                optimiser.step()
        _mean_loss(client, images)
        states.append({name: tensor.clone() for name, tensor in client.state_dict().items()})
    server.load_state_dict({name: sum(s[name] for s in states) / len(states) for name in states[0]})
    _mean_loss(server, work.test)
    return time.perf_counter() - start


def pfl_research(work: Work) -> float:
    """Apple's pfl-research as it comes: its own FedProx, simulated backend and evaluation."""
    from pfl.aggregate.simulate import SimulatedBackend
    from pfl.algorithm.fedprox import FedProx, FedProxParams
    from pfl.data.dataset import Dataset as PflDataset
    from pfl.data.federated_dataset import FederatedDataset
    from pfl.data.sampling import get_user_sampler
    from pfl.hyperparam import NNEvalHyperParams, NNTrainHyperParams
    from pfl.metrics import Weighted
    from pfl.model.pytorch import PyTorchModel

    class Module(nn.Sequential):
        def loss(self, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
            return cross_entropy(self.train()(x), y)

        @torch.no_grad()
        def metrics(self, x: torch.Tensor, y: torch.Tensor) -> dict[str, Weighted]:
            loss = cross_entropy(self.eval()(x), y, reduction="sum")
            return {"loss": Weighted(loss.item(), len(y))}

    settings, module = work.settings, Module(work.model())
    model = PyTorchModel(
        module,
        local_optimizer_create=partial(torch.optim.SGD, momentum=settings.momentum),
        central_optimizer=torch.optim.SGD(module.parameters(), lr=1.0),
    )
    users = FederatedDataset(
        lambda user: PflDataset(work.clients[user]),
        get_user_sampler("minimize_reuse", list(range(len(work.clients)))),
    )
    evaluation = NNEvalHyperParams(local_batch_size=EVALUATION_BATCH)
    start = time.perf_counter()
    FedProx().run(
        FedProxParams(
            central_num_iterations=1,
            evaluation_frequency=1,  # each client's loss, before and after
            train_cohort_size=len(work.clients),
            val_cohort_size=None,
            mu=settings.proximal,
        ),
        SimulatedBackend(training_data=users, val_data=None),
        model,
        NNTrainHyperParams(
            local_num_epochs=settings.epochs,
            local_learning_rate=settings.learning_rate,
            local_batch_size=settings.batch_size,
        ),
        evaluation,
        send_metrics_to_platform=False,
    )
    model.evaluate(PflDataset(work.test), eval_params=evaluation)
    return time.perf_counter() - start


def arithmetic_limit(work: Work) -> float:
    """The round's multiplications and additions, at the best rate of a large float32 product.

    The count is torch's. It covers convolutions, padding included, and linear layers.
    """
    model, (x, y) = work.model(), work.test
    with FlopCounterMode(display=False) as counter:
        loss = cross_entropy(model(x[:1]), y[:1])
        forward = counter.get_total_flops()
        loss.backward()
        step = counter.get_total_flops()
    samples = sum(len(labels) for _, labels in work.clients)
    flops = samples * (work.settings.epochs * step + 2 * forward) + len(y) * forward
    return flops / _sgemm_flops_per_s()


def _sgemm_flops_per_s(side: int = 2048) -> float:
    matrix, result = torch.randn(2, side, side)
    products = (
        partial(torch.mm, matrix, matrix, out=result),
        partial(np.dot, matrix.numpy(), matrix.numpy(), out=result.numpy()),
    )
    seconds = []
    with threadpool_limits(torch.get_num_threads(), user_api="blas"):
        for product in products:
            for _ in range(4):
                start = time.perf_counter()
                product()
                seconds.append(time.perf_counter() - start)
    return 2 * side**3 / min(seconds)


@torch.no_grad()
def _mean_loss(model: nn.Module, images: Images) -> float:
    x, y = images
    model.eval()
    return cross_entropy(torch.cat([model(part) for part in x.split(EVALUATION_BATCH)]), y).item()
