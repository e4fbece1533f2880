"""A Flower strategy whose nodes are chosen by a policy of ours."""

from collections.abc import Iterable
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from hapsfl.flower.grid import NetworkGrid


class WithPolicy(Strategy):
    """`strategy`, but the scenario's policy chooses who trains. On other grids it is unchanged.

    The training message goes to M nodes, or to as many as the strategy asked if that is fewer. All
    must be given the same message, once a round, which rules out secure aggregation. A `Choice` may
    set the deadline, but no epochs.

    - `proposed`, `reliable` and `planner` learn from `loss_before` and `train_loss` in a training
      reply, and `oort` from `train_loss`. `proposed` also needs `val_loss`, to adapt its weights.
    - `planner` picks the cohort and the deadline for the epochs that the app last ran.
    - `power_of_choice` needs an evaluate function that reports `loss` or `eval_loss`.
    - A policy that expects a latency needs `data.samples_per_user`. Without it, a node that has not
      trained yet is taken to have the median of the others' examples, or 1.
    - `oracle` cannot run, since it needs the true labels.
    """

    def __init__(self, strategy: Strategy) -> None:
        self.strategy = strategy

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        return grid.selection.choose(messages) if isinstance(grid, NetworkGrid) else messages

    def aggregate_train(self, server_round: int, replies: Iterable[Message]) -> Any:
        return self.strategy.aggregate_train(server_round, replies)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> Any:
        return self.strategy.aggregate_evaluate(server_round, replies)

    def summary(self) -> None:
        self.strategy.summary()
