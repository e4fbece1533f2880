"""A run that is advanced one round at a time."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from fl.data.given import Data
from fl.data.partition import Partition
from fl.federation import Federation
from fl.rounds.learning import Learning
from fl.rounds.records import Scores
from fl.selection.custom import Custom, checked
from fl.selection.platforms import EachPlatform
from fl.selection.policy import Choice, Feedback, View
from fl.training.machine import default_workers, usable_precision
from netsim.clock.network import Network, collector_paused
from netsim.errors import InputError
from scenarios.config.idle_keys import warn_of_idle_keys
from scenarios.config.loading import load
from scenarios.config.schema import Scenario
from scenarios.results import storage
from scenarios.runs import folder as run_folder
from scenarios.runs.preparation import Prepared, prepare, with_parts
from scenarios.runs.progress import Progress, silent
from scenarios.runs.run import Run
from scenarios.runs.worlds import Worlds
from scenarios.runs.writing.recording import Recording

_log = logging.getLogger(__name__)

MAX_WORKERS = 1024


class Simulation:
    """A scenario that you advance yourself: `observe`, then `step`, until it is `finished`.

    It takes the arguments of `run`. Without `out` nothing is written. With it, every round is
    saved, and an unfinished run there is continued. Use it in a `with` block, or `close` it.

    One choice of your own marks the folder as stepped by hand, and `run` then refuses it. Once
    finished it needs `force`, since hapsfl cannot tell whether your loop has changed, or more
    rounds, which go on by playing the last one again.
    """

    _drivers: ClassVar[tuple[str, ...]] = ("policy", "hand")
    _save_every_s = 0.0

    def __init__(
        self,
        scenario: Scenario | str | Path,
        out: str | Path | None = None,
        *,
        policy: Any = None,
        aggregator: Any = None,
        local: Any = None,
        codec: Any = None,
        channel: Any = None,
        allocator: Any = None,
        model: Any = None,
        loss: Any = None,
        data: Data | None = None,
        workers: int | None = None,
        device: str = "cpu",
        force: bool = False,
        progress: Progress | None = None,
        worlds: Worlds | None = None,
    ) -> None:
        scenario = with_parts(
            scenario if isinstance(scenario, Scenario) else load(scenario),
            data,
            **{"policy": policy, "aggregator": aggregator, "local": local, "codec": codec},
            **{"channel": channel, "allocator": allocator, "model": model, "loss": loss},
        )
        self.folder = self._folder_for(scenario, out)
        self.finished = False
        """Whether the last round has been played."""
        self.round = 0
        """The round that the next step plays, counted from 0."""
        self.now_s = scenario.traffic.window_s
        """The simulated time."""
        self.scores = Scores()
        """`val_loss`, `test_loss` and `test_accuracy` after the last step; else NaN, as the last
        two are after a step whose test pass `training.evaluate_every` spares."""
        self._progress, self._resources = progress or silent, ExitStack()
        self._recording: Recording | None = None
        self._is_open = True
        workers = worker_count(workers, device)
        warn_of_idle_keys([scenario])

        with self._closing_on_failure():
            stored = self._claim(self.folder, scenario, force) if self.folder else None
            if self.folder and stored:
                scenario = run_folder.in_its_version(self.folder, stored, scenario)
            prepared = prepare(scenario, self._progress, data=data, worlds=worlds)
            self.scenario = prepared.scenario
            """With the parts that were given, and as many users as the data has clients."""
            if self.folder and stored:
                run_folder.require_same_inputs(self.folder, stored, prepared)
            if self.folder and stored and stored["status"] == "complete":
                self._take_as_done(self.folder, stored)
            else:
                workers = min(workers, self.scenario.selection.cohort(self.scenario.users.count))
                self._host = {"workers": workers, "device": device}
                federation = prepared.federation(workers, device, self._progress)
                self._start(prepared, self._resources.enter_context(federation), stored)
                self._go_on()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def run(self) -> Run:
        """What the folder holds so far."""
        if self.folder is None:
            raise InputError("this simulation keeps no tables; give it a folder as `out`")
        return Run(self.folder)

    @property
    def parts(self) -> dict[str, Any]:
        """The run's own copies of the parts that last, to read what they have noted.

        They are `policy` and, with training, `aggregator` and `codec`: the first platform's.
        """
        if not hasattr(self, "_engine"):
            raise InputError(f"{self.folder} already held this run, so no part has been at work")
        policy, learning = self._engine.selector.policy, self._engine.learning
        policy = policy.policies[0] if isinstance(policy, EachPlatform) else policy
        found = {"policy": policy.part.target if isinstance(policy, Custom) else policy}
        if isinstance(learning, Learning):
            found["aggregator"] = learning.server.platforms[0].aggregator.part.target
            found["codec"] = learning.codec.part.target
        return found

    def observe(self) -> View:
        """What the HAPS knows at the start of the next round. It stays the same until the step."""
        self._require_open()
        with self._closing_on_failure():
            return self._engine.observe()

    def step(self, users: Sequence[int] | np.ndarray | Choice | None = None) -> Feedback:
        """Play a round with these users, best first, or with those of the scenario's policy.

        An impossible choice raises `InputError`, and leaves the round to be played.
        """
        self._require_open()
        choice, given = None, f"step() in round {self.round} was given"
        if users is not None:
            choice = checked(users, self.observe(), lambda what: InputError(f"{given} {what}"))
        # Training can leave whole models as cyclic garbage, which must not pile up.
        pause = nullcontext() if self.scenario.training.enabled else collector_paused()
        with self._closing_on_failure(), pause:
            engine, recording = self._engine, self._recording
            record = engine.step(choice)
            self.scores = record.scores
            if recording:
                if choice is not None:
                    recording.note(driver="hand")
                recording.round(record)
                if not engine.finished:
                    state = {"engine": engine.state(), "partition": vars(self._partition)}
                    recording.save(state, self._save_every_s)
            self._go_on()
        return record.feedback

    def close(self) -> None:
        """Stop the workers and free the folder. The last step does so by itself."""
        if self._recording:
            self._recording.stop(None)
        self._is_open = False
        self._resources.close()

    def _folder_for(self, scenario: Scenario, out: str | Path | None) -> Path | None:
        return None if out is None else Path(out)

    def _claim(self, folder: Path, scenario: Scenario, force: bool) -> dict[str, Any] | None:
        self._resources.enter_context(storage.claimed(folder))
        return None if force else run_folder.stored_run(folder, scenario, self._drivers)

    def _take_as_done(self, folder: Path, stored: dict[str, Any]) -> None:
        if stored.get("driver") == "hand":
            raise InputError(
                f"{folder} holds a finished run that was stepped by hand, perhaps in another way. "
                "force=True replaces it, and hapsfl.Run(folder) opens it"
            )
        level = logging.WARNING if "hand" in self._drivers else logging.INFO
        _log.log(level, "%s already holds this run; --force runs it again", folder)
        run_folder.warn_if_outdated(folder, stored)
        last = self.run.rounds.iloc[-1]
        self.finished, self.round, self.now_s = True, int(last["round"]) + 1, float(last.end_s)
        self.scores = Scores(last.val_loss, last.test_loss, last.test_accuracy)
        self._leave(folder)

    def _start(
        self, prepared: Prepared, federation: Federation, stored: dict[str, Any] | None
    ) -> None:
        world = prepared.world_for(federation)
        recording = Recording(self.folder, self.scenario, stored) if self.folder else None
        self._recording = recording
        self._network = recording.network(world) if recording else Network(world)
        facts = prepared.describe(federation)
        if recording and recording.saved:
            self._partition = Partition(**recording.saved["partition"])
            self._engine = federation.engine(self._network, self._partition)
            self._engine.restore(recording.saved["engine"])
            recording.open(facts)
            if recording.manifest.get("driver") == "hand":
                _log.warning("Continuing after %d rounds stepped by hand", self._engine.round)
        else:
            if recording:
                recording.open(facts)
            self._progress("Warming up", 0, None)
            self._partition = federation.partition(prepared.skew_ranking(self._network))
            self._engine = federation.engine(self._network, self._partition)
        if recording:
            self._note_precision(recording)
            recording.users(self._partition)

    def _note_precision(self, recording: Recording) -> None:
        """Whether bfloat16 is really used depends on the machine, which a run may change."""
        training, host = self.scenario.training, recording.manifest["host"]
        if not training.enabled or training.precision == "float32":
            return
        used = usable_precision(training.precision, str(self._host["device"]))
        if (before := host.get("precision", used)) != used:
            _log.warning(
                "The run's earlier rounds were trained in %s precision, and the rest will be in "
                "%s; --force runs all anew",
                *(before, used),
            )
            used = "mixed"
        self._host["precision"] = used
        recording.note(host=host | {"precision": used})

    def _go_on(self) -> None:
        """After each round, and before the first."""
        engine = self._engine
        self.round, self.now_s, self.finished = engine.round, self._network.now_s, engine.finished
        total = engine.round if engine.finished else self.scenario.training.rounds
        self._progress("Rounds", engine.round, total)
        if engine.finished and self._recording and self.folder:
            model = engine.learning.tensors() if isinstance(engine.learning, Learning) else None
            self._recording.finish(self._host, model)
            self._leave(self.folder)
        elif engine.finished:
            self.close()

    def _leave(self, folder: Path) -> None:
        run_folder.tidy_and_report(folder, self.scenario, self._progress)
        self.close()

    def _require_open(self) -> None:
        if not self._is_open:
            state = "finished" if self.finished else "closed, or stopped by an error"
            raise InputError(f"the simulation is {state}, so it has no further round")

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._recording:
                self._recording.stop(error)
            self._is_open = False
            with self._resources:
                raise


def worker_count(workers: int | None, device: str = "cpu") -> int:
    """The number asked for, or else as many as the cores, the memory and the device allow."""
    if workers is None:
        return default_workers(device)
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers should be from 1 to {MAX_WORKERS}, not {workers}")
    return workers
