"""Performing a study's jobs on a Dask cluster."""

import itertools
import logging
import shutil
import tempfile
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import distributed
from tornado.ioloop import PeriodicCallback

from netsim.errors import InputError, RunError
from scenarios.studies.work import shipping
from scenarios.studies.work.job import Bench, Ending, Job, explain, rounds_stored
from scenarios.studies.work.processes import Processes
from scenarios.studies.work.shipping import Order, Parcel
from scenarios.studies.work.tally import REFRESH_S, Tally

_log = logging.getLogger(__name__)


class Cluster:
    """A connection to a scheduler. Closing it, or dying, ends all that it started there."""

    def __init__(self, address: str, bench: Bench) -> None:
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
        self._address, self._bench = address, bench
        self._names = (f"hapsfl-{self._client.id}-{batch}" for batch in itertools.count())

    def close(self) -> None:
        self._client.close()

    def perform_all(self, jobs: list[Job], tally: Tally) -> None:
        """Dask gives the job of a worker that is lost to another, which starts it afresh."""
        rounds: dict[str, int] = {}
        ended: SimpleQueue[distributed.Future] = SimpleQueue()
        self._equip_workers(name := next(self._names), jobs)
        self._client.subscribe_topic(name, lambda event: rounds.update(event[1]["rounds"]))
        pending = {}
        for index, job in enumerate(jobs):
            future = self._client.submit(_perform, name, Order.of(job), pure=False, priority=-index)
            future.add_done_callback(ended.put)
            pending[future] = job
        while True:
            names = [job.scenario.name for job in pending.values()]
            tally.show({name: rounds.get(name, 0) for name in names})
            if not pending:
                return
            with suppress(Empty):
                future = ended.get(timeout=REFRESH_S)
                job = pending.pop(future)
                tally.end(job, self._collect(future, job))

    def _equip_workers(self, name: str, jobs: list[Job]) -> None:
        workshop = _Workshop(name, self._bench, shipping.pack_inputs(jobs))
        try:
            self._client.register_plugin(_Janitor(name, self._client.id))
            self._client.register_plugin(workshop)
        except Exception as error:
            raise RunError(
                f"The cluster at {self._address} did not take the study ({explain(error)}). "
                "Its scheduler and its workers need this version of hapsfl."
            ) from error
        if not self._client.nthreads():
            _log.info("The cluster has no workers yet; waiting for them")

    def _collect(self, future: distributed.Future, job: Job) -> Ending:
        try:
            ending, parcel = future.result()
        except CancelledError as error:
            raise RunError(
                f"The scheduler at {self._address} was lost. The same command continues."
            ) from error
        except Exception as error:
            return Ending(explain(error))
        finally:
            future.release()
        if parcel:
            shipping.land_run(parcel, job.folder)
        return ending


class _Workshop(distributed.WorkerPlugin):
    """A study's input files and processes on one worker. Workers that join later get one too.

    The runs go to the same single-threaded processes as at home, and so give the same bytes.
    """

    def __init__(self, name: str, bench: Bench, inputs: Parcel) -> None:
        self.name, self._bench, self._inputs = name, bench, inputs

    def setup(self, worker: distributed.Worker) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="hapsfl-", dir=worker.local_directory))
        shipping.unpack(self._inputs, self._folder)
        self._inputs = {}
        self._processes = Processes(self._bench)
        self._under_way: dict[str, Path] = {}
        self._reports = PeriodicCallback(partial(self._report, worker), 1000 * REFRESH_S)
        self._reports.start()

    def teardown(self, worker: distributed.Worker) -> None:
        self._reports.stop()
        self._processes.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def perform(self, order: Order) -> tuple[Ending, Parcel]:
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as scratch:
            folder = self._under_way[order.name] = Path(scratch)
            try:
                ending = self._processes.call(shipping.perform, order, self._folder, folder)
                return ending, shipping.pack_run(folder)
            finally:
                self._under_way.pop(order.name, None)

    def _report(self, worker: distributed.Worker) -> None:
        if rounds := {name: rounds_stored(path) for name, path in self._under_way.copy().items()}:
            worker.log_event(self.name, {"rounds": rounds})


class _Janitor(distributed.SchedulerPlugin):
    """Takes the workshops down when the study's client has gone, however it went."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: distributed.Scheduler, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


def _perform(workshop_name: str, order: Order) -> tuple[Ending, Parcel]:
    workshop = distributed.get_worker().plugins[workshop_name]
    assert isinstance(workshop, _Workshop)
    return workshop.perform(order)
