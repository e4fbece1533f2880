"""Which runs can be explained, what is written, and what is said when a run cannot be replayed."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hapsfl as package
from netsim.errors import InputError
from scenarios.explain import answers, scenes
from scenarios.results import storage
from scenarios.results.seals import seal
from tests.scenarios.small import NO_TRAINING, ROOT, contents, run, small

LATE = NO_TRAINING | {"round.deadline_s": 1.0, "selection.participation": 0.6, "training.rounds": 2}
STORED = ROOT / "tests/stored"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return run(tmp_path_factory.mktemp("late"), LATE).folder


@pytest.fixture
def late(made, tmp_path):
    return package.Run(shutil.copytree(made, tmp_path / "late"))


def dropouts(result):
    return result.clients[~result.clients.outcome.isin(["delivered", "run_ended"])]


def explains_all(result, **parts):
    table, expected = result.explain(**parts), dropouts(result)
    assert len(table) == len(expected) > 0
    assert table.replayed.all()
    return table


def test_the_command_writes_a_row_a_dropout(hapsfl, late):
    ending = hapsfl("explain", late.folder)
    table = pd.read_csv(late.folder / "explanations.csv")
    assert list(table)[:5] == ["round", "user", "outcome", "needed_s", "saved_by_no_traffic"]
    assert table.iloc[:, :3].equals(dropouts(late).iloc[:, :3].reset_index(drop=True))
    assert (table.needed_s > 1).all()
    assert f"no background traffic {table.saved_by_no_traffic.sum():>7}" in ending.out


def test_the_story_agrees_with_the_tables(hapsfl, late):
    row = late.explain().merge(late.clients).query("outcome == 'deadline_upload'").iloc[0]
    story = late.explain(row["round"], row.user)
    assert f"{row.packets_lost} of {row.packets_sent} packets were lost" in story.text
    assert f"It needed {row.needed_s:.3g} s" in story.text
    assert {c.column: saved for c, saved in story.course.saved.items()} == dict(
        row.filter(like="saved_by_")
    )
    lines = {line.get_label(): line for line in story.figure.axes[2].lines}
    assert lines["deadline"].get_xdata()[0] == 1
    assert lines["received"].get_xdata().size == row.packets_sent + 2
    assert lines["with no deadline"].get_xydata()[-1] == pytest.approx([row.needed_s, 100])

    ending = hapsfl("explain", late.folder, "--round", row["round"], "--user", row.user)
    assert ending.out.split()[:-1] == story.text.split()
    assert (late.folder / f"stories/round_{row['round']}_user_{row.user}.pdf").is_file()


def test_a_task_that_arrived_has_a_story_too(late):
    row = late.clients.query("outcome == 'delivered'").iloc[0]
    text = late.explain(row["round"], row.user).text
    assert f"delivered its update after {row.latency_s:.3g} s" in text
    assert "saved" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--round", 0], "both its round and its user"),
        (["--round", 2, "--user", 0], "rounds 0 to 1"),
        (["--round", 0, "--user", 99], "user 99 had no task in round 0; these dropped out"),
    ],
)
def test_a_task_that_does_not_exist_is_refused(hapsfl, late, options, message):
    ending = hapsfl("explain", late.folder, *options)
    assert ending.status == 2
    assert message in ending.err


def test_a_run_that_goes_on_keeps_no_old_explanations(late, tmp_path):
    late.explain(0, int(late.clients.user[0])).save()
    late.explain()
    longer = {"training.rounds": 3}
    run(late.folder, LATE, longer)
    assert contents(late.folder) == contents(run(tmp_path / "whole", LATE, longer).folder)


def test_a_file_of_the_users_is_left_alone(late, caplog):
    (late.folder / "explanations.csv").write_text("mine")
    explains_all(late)
    assert (late.folder / "explanations.csv").read_text() == "mine"
    assert "was not written" in caplog.text


def test_a_run_with_no_dropout_gives_an_empty_table(hapsfl, tmp_path):
    result = run(tmp_path / "all", LATE, {"round.deadline_s": 100.0, "training.rounds": 1})
    assert "no client dropped out" in hapsfl("explain", result.folder).out
    assert pd.read_csv(result.folder / "explanations.csv").empty


@pytest.mark.parametrize("share", ["some", "all"])
def test_rows_that_a_replay_does_not_give_get_no_answers(late, caplog, share):
    clients = late.clients.copy()
    clients.loc[clients["round"] >= (share == "some"), "download_s"] += 0.01
    clients.to_csv(late.folder / "clients.csv", index=False)
    late.manifest["sha256"] |= seal(late.folder, ["clients.csv"])
    storage.write_manifest(late.folder, late.manifest)
    if share == "all":
        with pytest.raises(InputError, match="cannot be replayed exactly"):
            package.Run(late.folder).explain()
    else:
        table = package.Run(late.folder).explain()
        assert list(table.replayed) == list(table.needed_s.notna()) == list(table["round"] == 0)
        assert "cannot be replayed exactly" in caplog.text


def test_a_changed_trace_is_named(tmp_path):
    (trace := tmp_path / "link.txt").write_text("\n".join(map(str, range(25, 9000, 25))))
    result = run(tmp_path / "run", LATE, {"link.trace.path": str(trace)})
    row = explains_all(result).iloc[0]
    assert "Link (Mbit/s)" in result.explain(row["round"], row.user).figure.axes[0].get_ylabel()
    trace.write_text("5\n10\n")
    with pytest.raises(InputError, match=r"link\.trace\.path, .*, has changed since"):
        result.explain()


@pytest.mark.parametrize(
    "name", ["format_1/unfinished", "trained_0.1.0/sync_finished", "trained_0.1.0/async_finished"]
)
def test_runs_of_the_first_release(tmp_path, name):
    result = package.Run(shutil.copytree(STORED / name, tmp_path / "old"))
    replay = answers.replay_of(result)
    ended = replay.tasks.index[replay.tasks.outcome != "run_ended"]
    assert all(scenes.find(replay, watched) for watched in scenes.groups(replay, ended))
    assert result.explain().replayed.sum() == len(dropouts(result))
    assert storage.read_manifest(result.folder)["format_version"] == 1


def test_an_unfinished_run_stepped_by_hand(tmp_path):
    with package.Simulation(small(LATE, {"training.rounds": 5}), tmp_path) as simulation:
        simulation.step(package.Choice([1, 2, 3], deadline_s=0.6, epochs={1: 1, 2: 9, 3: 2}))
        simulation.step([4, 5, 6, 7])
        table = explains_all(simulation.run)
    assert table.deadline_s[0] == 0.6


def test_an_outside_engine_with_its_own_sizes(tmp_path):
    scenario = small({"link.shared_bandwidth_hz": 5e5, "round.deadline_s": 1.0})
    with package.Harness(scenario, tmp_path, engine="mine") as harness:
        for kind in ("update", "evaluation", "update"):
            sizes = {"download_bits": 1000, "upload_bits": [1000, 900_000, 3_000_000]}
            harness.exchange([0, 1, 2], samples=[3, 9, 5], kind=kind, **sizes)
    assert (explains_all(harness.run).needed_s > 1).all()


def test_an_outside_engine_whose_tasks_overlap(tmp_path):
    scenario = small({"link.shared_bandwidth_hz": 3e5, "round.deadline_s": 1.0})
    with package.Harness(scenario, tmp_path, engine="mine") as harness:
        for user in (0, 1, 2, 0, 1, 2):
            harness.send([user], download_bits=1000, upload_bits=1_200_000, samples=3)
            harness.wait(until_s=harness.network.now_s + 0.4)
        harness.wait()
    table = explains_all(harness.run)
    assert table.user.duplicated().any()
    assert table.saved_by_own_band.any()


class TakesTurns:
    def __init__(self):
        self.calls = 0

    def allocate(self, cell):
        self.calls += 1
        return cell.band_hz * (np.arange(cell.users.size) == self.calls % cell.users.size)


def test_an_allocator_that_remembers_is_brought_to_each_round(tmp_path):
    values = {"link.model": "nr", "link.shared_bandwidth_hz": 1e6, "access.interval_s": 0.05}
    result = run(tmp_path, LATE, values, {"selection.participation": 0.3}, allocator=TakesTurns())
    with pytest.raises(InputError, match=r"run\.explain\(allocator="):
        result.explain()
    assert explains_all(result, allocator=TakesTurns())["round"].max() == 1
