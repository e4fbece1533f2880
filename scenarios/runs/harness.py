"""A scenario's network, policy and files, for a round engine that is not ours."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from fl.rounds.records import Contribution, RoundRecord, Scores
from fl.selection.attributes import loss_reduction
from fl.selection.policy import Choice, Feedback, View
from fl.selection.selector import Selector, with_probe_losses
from netsim.clock.network import Network
from netsim.errors import InputError
from netsim.records import Attempt, Outcome, Task
from netsim.world.world import World
from scenarios.config.idle_keys import warn_of_idle_keys, warn_of_keys_of_our_engine
from scenarios.config.limits import check_size
from scenarios.config.loading import load
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.runs import folder as run_folder
from scenarios.runs.inputs import input_hashes
from scenarios.runs.preparation import with_parts
from scenarios.runs.progress import Progress, silent
from scenarios.runs.run import Run
from scenarios.runs.writing.outside import OutsideRecording

_log = logging.getLogger(__name__)


@dataclass
class _Round:
    """What has happened in the round that is open."""

    view: View | None = None
    absent: dict[str, Any] = field(default_factory=dict)
    """None for each field of the view whose mechanism is off."""
    choice: Choice | None = None
    has_begun: bool = False
    selected: list[int] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)
    probes: list[Attempt] = field(default_factory=list)
    probe_losses: dict[int, float] = field(default_factory=dict)


class Harness:
    """Your engine sends messages with `exchange` and calls `end_round`; leaving the block finishes.

    The folder `out` gets the usual tables and report, but the run cannot be continued. `engine` is
    its name and `facts` go into the manifest. `inputs` are hashes of all else that decides it: with
    them, a folder that already holds this run makes the harness `finished` at once.

    The scenario's data, training, aggregation and rules of a round, other than `round.deadline_s`,
    play no part. Compute time is that of `cnn`, unless `devices.cycles_per_sample` is set.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        out: str | Path | None = None,
        *,
        engine: str,
        inputs: Mapping[str, str] | None = None,
        facts: Mapping[str, Any] | None = None,
        policy: Any = None,
        channel: Any = None,
        allocator: Any = None,
        force: bool = False,
        progress: Progress | None = None,
    ) -> None:
        if engine in ("policy", "hand"):
            raise InputError(f"engine = {engine!r} stands for hapsfl's own; choose another name")
        scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        self.scenario = with_parts(scenario, policy=policy, channel=channel, allocator=allocator)
        self.folder = None if out is None else Path(out)
        self.round, self.finished = 0, False
        self.samples = np.full(scenario.users.count, scenario.data.samples_per_user or math.nan)
        """Each user's samples, as of its last update. NaN until then, unless you set them."""
        self._progress = progress or silent
        self._assumed = np.zeros(self.samples.size, int)  # The selector's, kept up to date here.
        self._selector = Selector(self.scenario.selection, self._assumed, scenario.seed)
        self._recording: OutsideRecording | None = None
        self._val_loss = math.nan
        self._open = _Round()
        self._updating: set[int] = set()

        warn_of_idle_keys([self.scenario])
        warn_of_keys_of_our_engine(self.scenario, engine)
        hashes = input_hashes(self.scenario) | dict(inputs or {})
        world = self._world = World(self.scenario)
        check_size(self.scenario, world)
        with ExitStack() as resources:
            if self.folder:
                resources.enter_context(storage.claimed(self.folder))
                self.finished = not force and self._is_done(self.folder, engine, inputs and hashes)
            if self.folder and not self.finished:
                self._recording = OutsideRecording(self.folder, self.scenario)
            self.network = self._recording.network(world) if self._recording else Network(world)
            """For its `now_s`, `eligible()` and `idle(duration_s)`."""
            if self._recording:
                self._recording.open({**(facts or {}), "driver": engine, "inputs": hashes})
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.finish()
            return
        with self._resources:
            if self._recording:
                self._recording.stop(error)

    @property
    def run(self) -> Run:
        """What the folder holds so far."""
        if self.folder is None:
            raise InputError("this harness keeps no tables; give it a folder as `out`")
        return Run(self.folder)

    def observe(
        self, download_bits: int, upload_bits: int, count: int | None = None, epochs: int = 1
    ) -> View:
        """What a policy sees if it is to select `count` users, by default M, for such a task.

        A user whose samples are not known yet is taken to have the median of the others'.
        """
        known = self.samples[~np.isnan(self.samples)]
        self._assumed[:] = np.nan_to_num(self.samples, nan=np.median(known) if known.size else 1)
        count = self.scenario.selection.cohort(self.samples.size) if count is None else count
        task = self._task(None, download_bits, upload_bits, epochs, "update")
        seen = self.network.observe(max(count, 1), task, self._assumed.tolist())
        view = self._selector.view(seen, task, count)
        if not self._open.has_begun:
            self._open.view = view
            self._open.absent = {name: None for name, value in vars(seen).items() if value is None}
        return view

    def select(
        self, view: View, probe: Callable[[list[int]], Mapping[int, float]] | None = None
    ) -> Choice:
        """The policy's choice. If it has candidates, `probe` asks them and gives their losses."""
        if candidates := self._selector.candidates(view).tolist():
            if probe is None:
                raise InputError(
                    "selection.policy asks users for their loss, which this run cannot"
                )
            losses = probe(candidates)
            view = with_probe_losses(view, list(losses), np.array(list(losses.values()), float))
            self._open.probe_losses |= losses
        self._open.choice = self._selector.select(view)
        return self._open.choice

    def exchange(self, users: Sequence[int] | np.ndarray, **task: Any) -> list[Attempt]:
        """`send`, and wait for each reply or the deadline. The attempts are in the users' order."""
        self.send(users, **task)
        ended = {attempt.user: attempt for attempt in self.wait()}
        return [ended[user] for user in users]

    def send(
        self,
        users: Sequence[int] | np.ndarray,
        *,
        download_bits: ArrayLike,
        upload_bits: ArrayLike,
        samples: ArrayLike,
        epochs: ArrayLike = 1,
        deadline_s: float | None = None,
        kind: Literal["update", "probe", "evaluation"] = "update",
    ) -> None:
        """Have each user download a message, compute, and reply. No time passes until `wait`.

        Each size is one number, or one for each of the users.
        Updates go to clients.csv; other kinds, which compute forward passes only, to probes.csv.
        """
        if self.finished:
            raise InputError("the run is finished, so it takes no further message")
        users = [int(user) for user in users]
        if unknown := [user for user in users if not 0 <= user < self.samples.size]:
            raise InputError(f"there is no user {unknown[0]}; users.count is {self.samples.size}")
        down, up, counts, passes = (
            np.broadcast_to(np.asarray(size, np.int64), len(users)).tolist()
            for size in (download_bits, upload_bits, samples, epochs)
        )
        if self._open.view is None:
            self.observe(max(down, default=0), max(up, default=0), len(users))
        check_size(self.scenario, self._world, model_bits=max(up, default=0))
        task = self._task(deadline_s, 0, 0, 1, kind)
        self.network.dispatch(
            task, users, counts, epochs=passes, download_bits=down, upload_bits=up
        )
        self._open.has_begun = True
        if kind == "update":
            self._open.selected += sorted(users)
            self._updating.update(users)
            self.samples[users] = np.where(counts, counts, self.samples[users])
            if self._recording and users and "upload_bits" not in self._recording.manifest:
                self._recording.note(download_bits=max(down), upload_bits=max(up))

    def wait(self, *, endings: float = math.inf, until_s: float = math.inf) -> list[Attempt]:
        """Run the clock until so many tasks have ended, or all, and at most to `until_s`."""
        return self._note(self.network.wait(endings=endings, until_s=until_s))

    def recall(self) -> list[Attempt]:
        """Call off all who are still at work, as the run ends. That is no dropout."""
        return self._note(self.network.recall(Outcome.RUN_ENDED))

    def end_round(
        self,
        metrics: Mapping[str, float] | None = None,
        losses: Mapping[int, tuple[float, float]] | None = None,
    ) -> Feedback:
        """Write the round, and tell the policy how it went.

        The `metrics` train_loss, val_loss, test_loss and test_accuracy fill those columns of
        rounds.csv, and any others get their own. `losses` are by user: before and after training.
        """
        metrics, view = dict(metrics or {}), self._open.view or self.observe(0, 0)
        for attempts in (self._open.attempts, self._open.probes):
            attempts.sort(key=lambda attempt: (attempt.round, attempt.start_s, attempt.user))
        contributions = [_contribution(attempt, losses or {}) for attempt in self._open.attempts]
        selected = np.array(self._open.selected, int)
        val_loss = metrics.get("val_loss", math.nan)
        drop = 1 - val_loss / self._val_loss if self._val_loss > 0 else math.nan
        reports = tuple(contribution.report() for contribution in contributions)
        feedback = Feedback(view=view, selected=selected, reports=reports, loss_drop=drop)
        self._selector.learn(feedback)
        if self._recording:
            probed = self._open.probe_losses
            view = with_probe_losses(view, list(probed), np.array(list(probed.values()), float))
            deadline_s = max((a.deadline_s for a in self._open.attempts), default=view.deadline_s)
            record = RoundRecord(
                view=replace(view, deadline_s=deadline_s, **self._open.absent),
                choice=self._open.choice or Choice(selected),
                selected=selected,
                probes=self._open.probes,
                contributions=contributions,
                end_s=self.network.now_s,
                scores=Scores(),
                feedback=feedback,
            )
            self._recording.add(record, self.samples, metrics)
        self.round, self._val_loss = self.round + 1, val_loss
        self._open = _Round()
        self._progress("Rounds", self.round, None)
        return feedback

    def finish(self, model: Mapping[str, np.ndarray] | None = None) -> None:
        """End the run, keep the `model` if one is given, and draw the report."""
        with self._resources:
            self.recall()
            if not self.finished and self._open.has_begun:
                self.end_round()
            if self._recording and not self.finished:
                if not self.round:
                    self._recording.stop(error := InputError("the engine played no round"))
                    raise error
                self._recording.finish({}, None if model is None else dict(model))
            if self.folder:
                run_folder.tidy_and_report(self.folder, self.scenario, self._progress)
            self.finished = True

    def _note(self, ended: list[Attempt]) -> list[Attempt]:
        for attempt in ended:
            is_update = attempt.user in self._updating
            (self._open.attempts if is_update else self._open.probes).append(attempt)
            self._updating.discard(attempt.user)
            self._open.has_begun = True
        return ended

    def _task(self, deadline_s: float | None, down: int, up: int, epochs: int, kind: Any) -> Task:
        deadline_s = self.scenario.round.deadline_s if deadline_s is None else deadline_s
        if not deadline_s > 0:
            raise InputError(f"deadline_s should be above 0, not {deadline_s}")
        sizes = {"download_bits": down, "upload_bits": up, "epochs": epochs}
        return Task(round=self.round, deadline_s=float(deadline_s), kind=kind, **sizes)

    def _is_done(self, folder: Path, engine: str, hashes: Mapping[str, str] | None) -> bool:
        stored = run_folder.stored_run(folder, self.scenario, [engine])
        if not stored or stored["status"] != "complete":
            return False
        if stored["inputs"] != hashes:
            raise InputError(
                f"{folder} holds a run that {engine} made, perhaps from other code or files; "
                "choose another folder with --out, or replace it with --force"
            )
        _log.info("%s already holds this run; --force runs it again", folder)
        return True


def _contribution(attempt: Attempt, losses: Mapping[int, tuple[float, float]]) -> Contribution:
    """No engine reports the root mean square loss. The earlier of its losses stands for that."""
    if not (attempt.delivered and attempt.user in losses):
        return Contribution(attempt)
    before, after = losses[attempt.user]
    reduction = loss_reduction(before, after) if np.isfinite([before, after]).all() else math.nan
    return Contribution(attempt, before, after, reduction, after if math.isnan(before) else before)
