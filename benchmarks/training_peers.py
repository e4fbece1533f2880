"""The round of `benchmarks/training.py` as others would run it. Each function returns seconds."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]
from torch import nn
from torch.nn.functional import cross_entropy
from torch.utils.flop_counter import FlopCounterMode

from fl.data.catalog import Shape
from fl.data.dataset import load_dataset
from fl.training.autograd.build import build_model
from fl.training.pool import Pool
from fl.training.settings import TrainingSettings
from scenarios import Scenario

Images = tuple[torch.Tensor, torch.Tensor]

EVALUATION_BATCH = 256


@dataclass(frozen=True)
class Work:
    """One round. The peers get their images as standardised tensors, before the clock starts."""

    settings: TrainingSettings
    shape: Shape
    clients: list[Images]
    test: Images
    source: str

    @classmethod
    def of(cls, scenario: Scenario, part: int = 0, parts: int = 1) -> "Work":
        """As many clients and images as the scenario's round has, or an equal part of them."""
        dataset, users = load_dataset(scenario.data), scenario.users.count
        mean, std = np.float32(dataset.mean), np.float32(dataset.std)

        def tensors(images: np.ndarray, labels: np.ndarray) -> Images:
            standardised = torch.from_numpy((images - mean) / std)
            return standardised.permute(0, 3, 1, 2).contiguous(), torch.tensor(labels)

        clients = scenario.selection.cohort(users)
        samples = scenario.data.samples_per_user or len(dataset.train_targets) // users
        order = np.random.default_rng(0).permutation(len(dataset.train_targets))
        shares = order[: clients * samples].reshape(clients, samples)[part::parts]
        data = [tensors(dataset.train_inputs[rows], dataset.train_targets[rows]) for rows in shares]
        test = tensors(dataset.test_inputs[part::parts], dataset.test_targets[part::parts])
        return cls(
            scenario.training, dataset.shape, data, test, f"{dataset.name}, {dataset.origin}"
        )

    def model(self) -> nn.Module:
        return build_model(self.settings.model, self.shape, seed=0)[0]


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


def warm_up(work: Work) -> None:
    """pfl-research's imports, and torch's first calls at these shapes."""
    pfl_research(replace(work, clients=work.clients[:1], test=work.clients[0]))


@contextmanager
def pfl_in_processes(cores: int) -> Iterator[Callable[[Scenario], float]]:
    """pfl-research with a single-threaded process a core, as its distributed mode would run.

    Each takes an equal part of the round. They exchange nothing, which flatters them a little.
    """
    with closing(Pool(list, cores)) as pool:  # pfl does not start in a child of multiprocessing

        def play(scenario: Scenario) -> float:
            list(pool.map(_take, [(scenario, part, cores) for part in range(cores)]))
            return max(pool.map(_play, [()] * cores))

        yield play


def _take(taken: list[Work], scenario: Scenario, part: int, parts: int) -> None:
    taken.append(Work.of(scenario, part, parts))
    warm_up(taken[0])


def _play(taken: list[Work]) -> float:
    return pfl_research(taken.pop())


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
