"""Servers that use the grid by hand, waiting, and mistakes."""

import json
import os

import pytest

from hapsfl import InputError, flower
from tests.scenarios.small import python, small

ENDLESS = {"round.deadline_s": 1e7}


@pytest.fixture
def play(app, tmp_path):
    """Gives the run, and the value that the server's body leaves in `told`."""

    def call(main, *layers, **options):
        path = tmp_path / "told.json"
        ending = f"import json, pathlib; pathlib.Path({str(path)!r}).write_text(json.dumps(told))"
        indent = main.splitlines()[1].removesuffix(main.splitlines()[1].lstrip())
        folder = app(f"{main}\n{indent}{ending}")
        run = flower.run(folder, small(*layers), tmp_path / "out", force=True, **options)
        return run, json.loads(path.read_text())

    return call


@pytest.fixture
def late_comers(tmp_path):
    """Users 0 and 1 are always online, and the others from 20 s on."""
    rows = [f"{user},{0 if user < 2 else 20},100000" for user in range(10)]
    (tmp_path / "online.csv").write_text("\n".join(["user,start_s,end_s", *rows]))
    return {"availability.trace": str(tmp_path / "online.csv")}


def test_what_a_dropout_did_to_its_context_is_undone(play):
    run, told = play(
        """
        for timeout in (5, 100, 5):
            grid.send_and_receive(map(letter, grid.get_node_ids()), timeout=timeout)
        replies = grid.send_and_receive(letter(node, "query") for node in grid.get_node_ids())
        told = [dict(reply.content["facts"]) for reply in replies]
        """,
        ENDLESS,
    )
    delivered = (run.clients.outcome == "delivered").groupby(run.clients.user).sum()
    assert set(delivered) >= {1, 3}
    assert told == [
        {"calls": calls, "partition-id": user, "num-partitions": 10}
        for user, calls in delivered.items()
    ]
    arrived = run.clients.query("round == 0 and outcome == 'delivered'").user + 1
    assert run.rounds.train_loss[0] == pytest.approx((arrived**2).sum() / arrived.sum())


def test_pulling_gives_replies_as_they_arrive_and_errors_for_dropouts(play):
    run, told = play(
        """
        pending, told = set(grid.push_messages(map(letter, grid.get_node_ids()))), []
        while pending:
            for reply in grid.pull_messages(sorted(pending)):
                pending.remove(reply.metadata.reply_to_message_id)
                outcome = reply.error.reason if reply.has_error() else "delivered"
                told.append([reply.metadata.src_node_id - 2, outcome, grid.now_s])
        """,
        {"round.deadline_s": 5.0},
    )
    clients = run.clients.sort_values(["end_s", "user"])
    assert clients.outcome.nunique() > 1
    assert [row[:2] for row in told] == clients[["user", "outcome"]].to_numpy().tolist()
    assert [row[2] for row in told] == pytest.approx(clients.end_s.tolist())


def test_an_asynchronous_server_keeps_its_nodes_at_work(play):
    run, _ = play(
        """
        pending, told = list(grid.push_messages(map(letter, grid.get_node_ids()))), None
        for _ in range(4):
            reply, = grid.pull_messages(pending)
            pending += grid.push_messages([letter(reply.metadata.src_node_id)])
        """,
        ENDLESS,
    )
    assert run.rounds.selected.tolist() == [10, 1, 1, 1, 1]
    assert run.clients.outcome.value_counts().to_dict() == {"run_ended": 10, "delivered": 4}


def test_a_node_takes_its_messages_in_turn_until_their_time_is_up(play):
    run, told = play(
        """
        replies = grid.send_and_receive([letter(2), letter(2, ttl=0.001), letter(2)])
        told = [reply.content["metrics"]["calls"] for reply in replies]
        """,
        ENDLESS,
    )
    assert told == [1, 2]
    assert run.clients.start_s[1] == run.clients.end_s[0]


@pytest.mark.parametrize(
    "wait",
    [
        "FedAvg(min_available_nodes=5).configure_train(1, start(), ConfigRecord(), grid)",
        "while len(grid.get_node_ids()) < 5: time.sleep(5)",
        "while len(grid.get_node_ids()) < 5: pass",
    ],
)
def test_waiting_for_nodes_passes_simulated_time(play, late_comers, wait):
    run, told = play(
        f"""
        told = grid.get_node_ids()
        {wait}
        grid.send_and_receive(map(letter, grid.get_node_ids()))
        """,
        late_comers,
    )
    assert told == [2, 3]
    assert run.clients.start_s.tolist() == [20] * 10


def test_waiting_in_vain_is_an_error(app, tmp_path, late_comers):
    with pytest.raises(InputError, match="more than the 10 nodes"):
        flower.run(app(), small(), tmp_path / "a", run_config={"nested": {"least": 11}})
    options = {"run_config": {"nested.least": 5}, "max_wait_s": 3}
    with pytest.raises(InputError, match="2 of 10 nodes online"):
        flower.run(app(), small(late_comers), tmp_path / "b", **options)


def test_a_clients_exception_is_an_error_reply(play, caplog):
    run, told = play(
        """
        broken = Message(RecordDict(), 3, "train")
        told = [reply.has_error() for reply in grid.send_and_receive([letter(2), broken])]
        """,
        ENDLESS,
    )
    assert told == [False, True]
    assert run.rounds.client_errors.tolist() == [1]
    assert "KeyError" in caplog.text


@pytest.mark.parametrize(
    ("main", "values", "cause"),
    [
        ('grid.send_and_receive([letter(2, "train.other")])', {}, "every call.*No train function"),
        ("grid.send_and_receive([letter(12)])", {}, "node 12"),
        ("pass", {}, "no round"),
        (
            "for _ in range(2):\n"
            "    grid.send_and_receive(grid.selection.choose([letter(2, group_id='1')]))",
            {},
            "several training messages",
        ),
        (
            "from concurrent.futures import ThreadPoolExecutor\n"
            "ThreadPoolExecutor().submit(grid.send_and_receive, [letter(2)]).exception()",
            {},
            "several threads",
        ),
        ("pass", {"link.delivery": "best_effort"}, "best_effort"),
        (
            "messages = [letter(2), Message(RecordDict(), 3, 'train')]\n"
            "grid.selection.choose(messages)",
            {},
            "message of its own",
        ),
    ],
)
def test_mistakes_are_named(app, tmp_path, main, values, cause):
    with pytest.raises(InputError, match=cause):
        flower.run(app(main), small(values), tmp_path / "out")


def test_the_command(hapsfl, app, tmp_path):
    command = ["flower", app(), "--scenario", "smoke", "--set", "export.report=false"]
    ending = hapsfl(*command, "--run-config", 'strategy="median" noise=0.5', "--select")
    assert ending.status == 0
    assert "test_accuracy 0.3" in ending.out
    (manifest,) = tmp_path.glob("outputs/mine-strategy=median-noise=0.5-select/*/manifest.json")
    assert json.loads(manifest.read_text())["run_config"]["noise"] == 0.5


@pytest.mark.parametrize(
    ("project", "arguments", "cause"),
    [
        (None, ["--run-config", "nois=1"], "did you mean noise?"),
        (None, ["--run-config", "noise"], "--run-config noise: expected KEY=VALUE"),
        (None, ["--run-config", "noise=[1]"], "should be a number"),
        (("[project]", "[project"), [], "not valid TOML"),
        (("clientapp", "client"), [], 'needs clientapp = "module:object"'),
        (("line:client", "absent:client"), [], "No module named 'absent'"),
        (("line:client", "line:server"), [], "not a ClientApp"),
    ],
)
def test_a_bad_app_is_refused_before_any_work(hapsfl, app, tmp_path, project, arguments, cause):
    file = app() / "pyproject.toml"
    file.write_text(file.read_text().replace(*project or ("", "")))
    ending = hapsfl("flower", file.parent, *arguments)
    assert (ending.status, cause in ending.err) == (2, True), ending.err
    assert not (tmp_path / "outputs").exists()


def test_telemetry_is_off_before_flower_is_imported_unless_the_user_says():
    """Flower is hidden from this process, which so also shows the advice to install it."""
    code = (
        "import os, sys; sys.modules['flwr'] = None\n"
        "try: import hapsfl.flower\n"
        "except ImportError as error: print(error)\n"
        "print(os.environ['FLWR_TELEMETRY_ENABLED'], os.environ['FLWR_DISABLE_UPDATE_CHECK'])"
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith("FLWR_")}
    assert python(code, env=env).stdout.endswith('"hapsfl[flower]"\n0 1\n')
    assert python(code, env=env | {"FLWR_DISABLE_UPDATE_CHECK": "true"}).stdout.endswith("0 true\n")
