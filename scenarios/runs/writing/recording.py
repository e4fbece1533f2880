"""A run's tables and its checkpoint, kept in step with each other."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from fl.data.partition import Partition
from fl.rounds.records import RoundRecord
from netsim.clock.network import Network
from netsim.records import Bins, Packets
from netsim.world.world import World
from scenarios.config.schema import Scenario
from scenarios.results import checkpoint, storage
from scenarios.results.storage import CHECKPOINT, CONTINUATION
from scenarios.results.tables import Columns, GrowingTable, file_name
from scenarios.runs import folder as run_folder
from scenarios.runs.writing import rows
from scenarios.runs.writing.tasks import NotingNetwork, Order


class Recording:
    """A folder that the caller has claimed. `stored` is the manifest of the run to continue.

    `saved` is the checkpoint to go on from, or empty. Nothing is written before `open`.
    """

    def __init__(self, folder: Path, scenario: Scenario, stored: dict[str, Any] | None) -> None:
        self._folder, self._scenario, self._settings = folder, scenario, scenario.export
        path = checkpoint.latest(folder) if stored and stored["status"] != "starting" else None
        self.saved = checkpoint.load(path) if path else {}
        self._stored, self.manifest = stored, stored if stored and path else {}
        self._tables: dict[str, GrowingTable] = {}
        self._orders: list[Order] = []
        self._host_s: list[float] = []
        self._unsaved: tuple[checkpoint.Snapshot, int] | None = None
        self._saved_at_s = -math.inf
        self._written_until_s, self._started = self.saved.get("until_s", 0.0), time.perf_counter()

    def open(self, facts: dict[str, Any]) -> None:
        """Begin the run, or cut its tables back to the checkpoint. `facts` go into the manifest."""
        folder, lengths = self._folder, self.saved.get("lengths", {})
        if self.saved:
            done, stored = self.saved["engine"]["round"], self.manifest | facts
            self._host_s = self.saved.get("host_s", stored["host"]["round_s"][:done])
            for name, length in lengths.items():
                GrowingTable.require(folder / name, length)
            self.manifest = run_folder.resume(folder, stored, self._scenario, lengths, done)
        else:
            self.manifest = run_folder.begin(folder, self._scenario, facts, self._stored)
        for name in sorted({*rows.table_names(self._settings), *lengths}):
            self._tables[name] = GrowingTable(folder / name, lengths.get(name, 0))

    def network(self, world: World) -> Network:
        """A network that writes its tables here."""
        self._world, settings = world, self._settings
        self._network = NotingNetwork(
            world,
            on_bins=self._bins if settings.traffic else None,
            on_packets=self._packets if settings.packets else None,
            on_rows=self.append if settings.band else None,
        )
        self._network.orders = self._orders
        return self._network

    def users(self, partition: Partition) -> None:
        """Call it before the first `round`, also when continuing."""
        self._partition, self._data = partition, (partition.samples, partition.js_divergence())
        self._started = time.perf_counter()
        if not self.saved:
            self.append("users", rows.user_rows(self._world, partition.alpha, *self._data))

    def round(self, record: RoundRecord) -> None:
        self.append("rounds", rows.round_row(record, *self._data))
        self._details(record)

    def append(self, table: str, columns: Columns) -> None:
        if (name := file_name(table)) not in self._tables:
            storage.refuse_to_overwrite(self._folder, [name], self.manifest["files"])
            self.note(files=sorted({*self.manifest["files"], name}))
            self._tables[name] = GrowingTable(self._folder / name)
        self._tables[name].append(columns)

    def note(self, **facts: Any) -> None:
        """Put these into the manifest."""
        if any(self.manifest.get(name) != value for name, value in facts.items()):
            self.manifest |= facts
            storage.write_manifest(self._folder, self.manifest)

    def save(self, state: Mapping[str, Any], every_s: float = 0.0) -> None:
        """Make the rounds so far safe from any crash, unless that was done within `every_s`.

        Then they wait in memory for the next save, or for `stop` or `finish`.
        """
        lengths = {name: self._tables[name].length for name in sorted(self._tables)}
        ours = {"lengths": lengths, "until_s": self._written_until_s}
        self._unsaved = checkpoint.Snapshot({**state, **ours}), len(self._host_s)
        if time.monotonic() - self._saved_at_s >= every_s:
            self._write_unsaved()

    def finish(self, host: dict[str, Any], model: dict[str, np.ndarray] | None = None) -> None:
        """The last round has no checkpoint, so a longer run can play it again as not the last."""
        folder = self._folder
        self._sync()
        if model is not None:
            storage.write_atomically(folder / run_folder.MODEL, safetensors.numpy.save(model))
        if self._unsaved:
            self._unsaved[0].save(folder / CONTINUATION)
        elif (folder / CHECKPOINT).exists():
            state = checkpoint.load(folder / CHECKPOINT)
            if "engine" in state and not state["engine"]["finished"]:
                del state["host_s"]  # Equal runs have equal files.
                checkpoint.save(folder / CONTINUATION, state)
        run_folder.finish(folder, self.manifest | {"host": host | {"round_s": self._host_s}})
        self.manifest["status"] = "complete"

    def stop(self, error: BaseException | None) -> None:
        """Save the whole rounds of an unfinished run and say why it ends, if the disk allows."""
        if self._tables and self.manifest["status"] == "running":
            with suppress(OSError):
                if not isinstance(error, OSError):  # A sync that failed once cannot be trusted.
                    self._write_unsaved()
            with suppress(OSError):
                self.note(status="failed" if isinstance(error, Exception) else "interrupted")

    def _details(self, record: RoundRecord) -> None:
        """Add a round to all tables but rounds.csv."""
        self._append_records("clients", rows.client_rows(record))
        self._append_records("probes", rows.probe_rows(record))
        self.append("tasks", rows.task_rows(self._orders))
        self._orders.clear()
        if self._settings.selection:
            self.append("selection", rows.selection_rows(record))
        if record.scores.class_accuracy is not None:
            if file_name("partition") not in self._tables:
                self.append("partition", rows.partition_rows(self._partition))
            self.append("classes", rows.class_rows(record))
        self._network.flush()
        for name, columns in self._world.tables(self._written_until_s, record.end_s).items():
            if self._settings.positions or name != "positions":
                self.append(name, columns)
        self._written_until_s = record.end_s
        started, self._started = self._started, time.perf_counter()
        self._host_s.append(round(self._started - started, 4))

    def _write_unsaved(self) -> None:
        if self._unsaved:
            snapshot, rounds = self._unsaved
            self._sync()
            snapshot.save(self._folder / CHECKPOINT, host_s=self._host_s[:rounds])
            self._unsaved, self._saved_at_s = None, time.monotonic()

    def _sync(self) -> None:
        for table in self._tables.values():
            table.sync()

    def _append_records(self, table: str, columns: Columns) -> None:
        """Only a record tells which mechanisms are on, so without one the header stays open."""
        if len(columns["user"]):
            self.append(table, columns)
        else:
            self._tables[file_name(table)].hold_place(columns)

    def _bins(self, bins: Bins) -> None:
        self.append("traffic", rows.traffic_rows(bins))

    def _packets(self, packets: Packets, kind: str) -> None:
        self.append("packets", rows.packet_rows(packets, kind))
