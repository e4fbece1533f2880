import io
import json
import logging
import tomllib
from importlib import metadata

import pandas as pd
import pytest

from tests.scenarios.small import NO_TRAINING, python, small

QUICK = ("--no-train", "--set", "export.report=false", "--set", "traffic.window_s=5")


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("round.dedline_s=6", "did you mean round.deadline_s?"),
        ("deadline_s=6", "did you mean round.deadline_s?"),
        ("round=6", "round is a table"),
        ("seed", "expected KEY=VALUE"),
        ("users.count=many", "users.count"),
        ("users.count=2.5", "users.count"),
        ("users.count=true", "users.count"),
        ("users.count=0", "users.count"),
        ("round.deadline_s=-1", "round.deadline_s"),
        ("round.deadline_s=nan", "round.deadline_s"),
        ("round.deadline_s=inf", "round.deadline_s"),
        ("selection.participation=1.5", "selection.participation"),
        ("selection.policy=radnom", "did you mean 'random'?"),
        ("channel.model=ricain", "did you mean 'rician'?"),
        ("data.alpha_min=100", "data.alpha_min"),
        ("traffic.bin_s=15", "traffic.window_s"),
        ("traffic.trace=nowhere.csv", "traffic.trace.path"),
        ("selection.policy=nowhere.py:Own", "selection.policy"),
        ("selection.policy=oort", "--no-train"),
        ("round.mode=async round.over_selection=1.3", "round.over_selection"),
        ("round.mode=async round.buffer=9", "round.buffer"),
        ("channel.model=tr38811 channel.carrier_hz=8e9", "channel.carrier_hz"),
        ("users.count=1000000000", "users.count"),
        ("training.rounds=1000000000", "training.rounds"),
        ("users.count=1000000 traffic.bin_s=0.001", "traffic.bin_s"),
        ("link.bandwidth_hz=1e10 users.count=100000 traffic.size_median_bits=8", "packets"),
        ("downlink.model=broadcast users.count=2000 round.payload_bits=5e10", "one broadcast"),
        ("platforms.count=3 round.mode=async round.buffer=2", "platforms.count = 3"),
        ("labels_from.users.count=5", "labels_from cannot hold users.count"),
        ("labels_from.link.model=nrr", "labels_from: link.model"),
        ("round.payload_bits=1000000000000", "round.payload_bits"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(hapsfl, tmp_path, assignments, message):
    options = [word for assignment in assignments.split() for word in ("--set", assignment)]
    result = hapsfl("run", "smoke", "--no-train", "--out", "out", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert result.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run haps200", "did you mean haps_200?"),
        ("run paper", "hapsfl study paper"),
        ("study smoke", "hapsfl run smoke"),
        ("run smoke --workers 0", "--workers"),
        ("report nowhere", "nowhere"),
        ("trace nowhere.pcap", "nowhere.pcap"),
        ("trace x --kind rates", "--kind"),
    ],
)
def test_mistakes_in_the_command(hapsfl, arguments, message):
    result = hapsfl(*arguments.split())
    assert result.status == 2
    assert message in result.err


def test_the_summary_agrees_with_the_files(hapsfl, tmp_path):
    result = hapsfl("run", "smoke", *QUICK, "--set", "selection.policy=random")
    [folder] = (tmp_path / "outputs").iterdir()
    clients = pd.read_csv(folder / "clients.csv")
    assert result.status == 0
    assert "selection.policy=random" in folder.name
    assert f"dropouts  {(clients.outcome != 'delivered').mean():.1%}" in result.out
    assert f"p50 {clients.latency_s.median():.2f} s" in result.out
    assert folder.name in result.out
    assert "Rounds" in result.err


def test_without_the_data_set_the_fallback_is_named_everywhere(hapsfl, tmp_path):
    values = {"data.name": "cifar10", "data.samples_per_user": 20, "training.rounds": 1}
    (tmp_path / "real.toml").write_text(small(values).to_toml())
    result = hapsfl("run", "real.toml", "--workers", 1, "--out", "out")
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert "warning" in result.err
    assert "NOT a result on cifar10" in result.out
    assert (manifest["dataset"], manifest["dataset_is_stand_in"]) == ("synthetic", True)
    assert hapsfl("run", "real.toml", "--set", "data.fallback=false").status == 2


def test_another_run_is_replaced_only_by_force_and_other_files_stay(hapsfl, tmp_path):
    hapsfl("run", "smoke", *QUICK, "--out", "out", "--set", "export.packets=true")
    (tmp_path / "out/notes.txt").write_text("mine")
    before = (tmp_path / "out/users.csv").read_bytes()
    other = ("run", "smoke", *QUICK, "--out", "out", "--set", "seed=1")

    refusal = hapsfl(*other)
    assert refusal.status == 2
    assert "seed = 42 and not 1" in refusal.err
    assert (tmp_path / "out/users.csv").read_bytes() == before

    assert hapsfl(*other, "--force").status == 0
    assert (tmp_path / "out/users.csv").read_bytes() != before
    assert (tmp_path / "out/notes.txt").read_text() == "mine"
    assert not (tmp_path / "out/packets.csv.gz").exists()


def test_a_users_own_file_is_never_overwritten(hapsfl, tmp_path):
    (tmp_path / "users.csv").write_text("mine")
    assert hapsfl("run", "smoke", *QUICK, "--out", ".", "--force").status == 2
    assert (tmp_path / "users.csv").read_text() == "mine"


def test_list_and_show(hapsfl):
    listed = hapsfl("list").out
    assert all(name in listed for name in ("haps_200_rain", "paper", "reliable", "mifa"))
    shown = tomllib.loads(hapsfl("show", "haps_10k", "--set", "round.deadline_s=6").out)
    assert (shown["users"]["count"], shown["round"]["deadline_s"]) == (10_000, 6)


def test_trace_prints_a_row_a_source_by_hand(hapsfl, tmp_path):
    # In bins of 1 s, "=a" has 4, 0, 0 and 0 packets: a mean of 1 and a variance of 4.
    rows = ["0,100,=a"] * 4 + [f"{second}.5,50,b" for second in range(5)]
    (tmp_path / "t.csv").write_text(
        "\n".join(["time_s,size_bytes,source", *rows, "Total,650,", ""])
    )
    result = hapsfl("trace", "t.csv", "--bin-s", 1)
    table = pd.read_csv(io.StringIO(result.out))
    assert list(table) == ["source", "packets", "bytes", "duration_s", "volume", "burstiness"]
    assert table.to_numpy().tolist() == [["'=a", 4, 400, 0, 4, 3], ["b", 5, 250, 4, 4, 0]]
    assert "size_bytes" in result.err
    assert "left out" in result.err


@pytest.mark.parametrize(
    ("kind", "content", "rows"),
    [
        ("link", "2\n2\n3\n8\n", [[0.008, 6e6, 24e6, 0.004]]),
        ("link", "time_s,Mbps\n0,0\n1,8\n2,0\n3,0\n", [[4, 2e6, 8e6, 3]]),
        ("availability", "user,start_s,end_s\nx,0,5\nx,3,7\ny,2,2\n", [["x", 1, 7], ["y", 0, 0]]),
        ("users", "cpu_ghz,power_dbm\n2,20\n1,23\n", [[0, 2e9, 20], [1, 1e9, 23]]),
    ],
)
def test_trace_shows_how_other_kinds_are_read(hapsfl, tmp_path, kind, content, rows):
    (tmp_path / "t").write_text(content)
    assert f"--kind {kind}" in hapsfl("trace", "t").err
    table = pd.read_csv(io.StringIO(hapsfl("trace", "t", "--kind", kind).out))
    assert table.to_numpy().tolist() == rows


LOADED = """
import atexit, sys
atexit.register(lambda: print("loaded", [name for name in {heavy} if name in sys.modules]))
from hapsfl.cli.app import main
main()
"""


@pytest.mark.parametrize("arguments", ["--help", "list", "show haps_200", "run smoke --set sed=1"])
def test_quick_commands_load_no_heavy_library(arguments):
    heavy = ("torch", "pandas", "matplotlib", "scipy.stats")
    assert python(LOADED.format(heavy=heavy), *arguments.split()).stdout.endswith("loaded []\n")


def test_the_help_escapes_no_bracket(hapsfl):
    assert " [default: cpu]" in " ".join(hapsfl("run", "--help").out.split())


def test_a_run_without_training_loads_no_torch(tmp_path):
    (tmp_path / "s.toml").write_text(small(NO_TRAINING).to_toml())
    result = python(
        LOADED.format(heavy=["torch"]), "run", tmp_path / "s.toml", "--out", tmp_path / "o"
    )
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "loaded []")


@pytest.mark.parametrize("name", ["clients.csv", "rounds.csv", "scenario.toml"])
def test_edited_results_are_not_taken_for_ours(hapsfl, tmp_path, name):
    command = ("run", "smoke", *QUICK, "--out", "out")
    first, path = hapsfl(*command), tmp_path / "out" / name
    original = path.read_text()
    path.write_text(original[: original.rindex("\n", 0, -1) + 1])
    for refusal in (hapsfl(*command), hapsfl("report", "out")):
        assert refusal.status == 2
        assert f"{name} was changed" in refusal.err
    path.write_text(original)
    (tmp_path / "out/traffic.csv").unlink()
    assert hapsfl(*command).out == first.out


def test_the_summary_says_when_nobody_was_selected(hapsfl):
    nobody = ("--set", "selection.rule=threshold", "--set", "selection.threshold=1")
    assert "no user was ever selected" in hapsfl("run", "smoke", *QUICK, *nobody).out


def test_version(hapsfl):
    assert hapsfl("--version").out == f"hapsfl {metadata.version('hapsfl')}\n"


def test_a_command_leaves_the_loggers_as_it_found_them(hapsfl):
    arguments = "--no-train", "--set=training.rounds=1", "--set=export.report=false"
    assert hapsfl("run", "smoke", *arguments).status == 0
    assert logging.getLogger("fl").level == logging.NOTSET
