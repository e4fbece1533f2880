"""What a reader of the CSV files can work out for themselves."""

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch

import scenarios
from fl.data.dataset import load_dataset
from fl.rounds.learning import split_held_out
from fl.training.architectures import cnn
from scenarios.results.metrics import jain_fairness, run_metrics, to_target
from tests.scenarios.runs.test_resume import NEW
from tests.scenarios.small import NO_TRAINING, contents, run, small

PROMISED = {
    "users": "user x_m y_m elevation_deg slant_range_m path_loss_db mean_snr_db cpu_hz intensity "
    "variability dirichlet_alpha samples js_divergence",
    "traffic": "user bin_start_s packets_offered packets_received bits_received",
    "selection": "round user volume burstiness traffic_score channel_score compute_score "
    "learning_score score selected",
    "clients": "round user outcome download_s compute_s upload_s latency_s packets_sent "
    "packets_lost loss_reduction",
    "rounds": "round start_s end_s selected received train_loss val_loss test_accuracy "
    "mean_js_divergence weight_traffic weight_channel weight_compute weight_learning",
    "packets": "time_s user kind size_bits lost",
}
ATTRIBUTES = ("traffic", "channel", "compute", "learning")
LOSSY = {"channel.extra_loss_db": 10.0, "export.packets": True}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    values = {"training.rounds": 6, "selection.weight_window": 3, "round.deadline_s": 1.3}
    return run(tmp_path_factory.mktemp("trained"), LOSSY, values)


def spread(values):
    return (values - values.min()) / (values.max() - values.min())


@pytest.mark.parametrize("table", PROMISED)
def test_the_promised_columns(trained, table):
    assert set(PROMISED[table].split()) <= set(trained.table(table))


def test_every_selection_follows_from_the_tables(trained):
    traffic, learning = trained.traffic, pd.Series(0.5, range(10))
    for this in trained.rounds.itertuples():
        rows = trained.selection.query(f"round == {this.round}").set_index("user")
        whole = traffic[traffic.bin_start_s + 0.25 <= this.start_s + 1e-9]
        counts = whole.groupby("user").tail(20).groupby("user").packets_received
        burstiness = ((counts.var() - counts.mean()) / counts.mean() ** 2).clip(lower=0)
        assert rows.volume.tolist() == counts.sum().tolist()
        np.testing.assert_allclose(rows.burstiness, burstiness, atol=1e-12)

        attributes = {
            "traffic": (spread(counts.sum()) + 1 - spread(burstiness).fillna(1)) / 2,
            "channel": spread(rows.snr_db),
            "compute": spread(trained.users.cpu_hz),
            "learning": learning,
        }
        score = sum(getattr(this, f"weight_{name}") * attributes[name] for name in ATTRIBUTES)
        np.testing.assert_allclose(rows.score, score)
        assert set(rows.index[rows.selected == 1]) == set(score.nlargest(4).index)

        arrived = trained.clients.query(f"round == {this.round} and outcome == 'delivered'")
        reduction = arrived.set_index("user").loss_reduction
        learning[reduction.index] = 0.75 * learning[reduction.index] + 0.25 * reduction


def test_the_weights_follow_from_the_tables(trained):
    selected = trained.selection.query("selected == 1").groupby("round")
    means = selected[[f"{name}_score" for name in ATTRIBUTES]].mean()
    merit = means.loc[1:3].corrwith(-trained.rounds.val_loss.pct_change().loc[1:3]).abs().fillna(0)
    weights = trained.rounds[[f"weight_{name}" for name in ATTRIBUTES]]
    assert (weights.loc[:2] == 0.25).all(axis=None)
    np.testing.assert_allclose(weights.loc[4], merit / merit.sum())


def test_packets_add_up_to_the_other_tables(trained):
    clients, packets = trained.clients, trained.packets
    assert clients.packets_lost.sum() > 50
    assert (clients.packets_sent == clients.packets_received + clients.packets_lost).all()
    updates = packets.query("kind == 'update'")
    assert (len(updates), updates.lost.sum(), updates.size_bits.sum()) == tuple(
        clients[["packets_sent", "packets_lost", "bits_sent"]].sum()
    )
    end_s = trained.traffic.bin_start_s.max() + 0.25
    heard = packets.query(f"kind == 'background' and lost == 0 and time_s < {end_s}")
    assert heard.size_bits.sum() == trained.traffic.bits_received.sum()


def test_latency_is_the_sum_of_the_phases_and_a_dropout_has_none(trained):
    clients = trained.clients
    arrived = clients.outcome == "delivered"
    assert 0 < arrived.sum() < len(clients)
    phases = clients[["download_s", "compute_s", "upload_s"]].sum(axis=1)
    np.testing.assert_allclose(clients.latency_s[arrived], phases[arrived])
    np.testing.assert_allclose(phases[clients.outcome.str.startswith("deadline")], 1.3)
    assert clients[~arrived][["latency_s", "loss_reduction"]].isna().all(axis=None)


def test_the_stored_model_has_the_stated_accuracy(trained):
    dataset = load_dataset(trained.scenario.data)
    model = cnn(3, 32, 32, 10)
    model.load_state_dict(safetensors.torch.load_file(trained.folder / "model.safetensors"))
    validation, test = split_held_out(len(dataset.test_targets), 0.2, seed=42)
    assert not set(validation) & set(test)
    images = torch.tensor((dataset.test_inputs[test] - dataset.mean) / dataset.std)
    guesses = model(images.float().permute(0, 3, 1, 2)).argmax(dim=1).numpy()
    assert trained.rounds.test_accuracy.iloc[-1] == (guesses == dataset.test_targets[test]).mean()

    by_class = [
        (guesses[dataset.test_targets[test] == label] == label).mean() for label in range(10)
    ]
    np.testing.assert_allclose(trained.classes.query("round == 5").accuracy, by_class)
    held = trained.partition.pivot(index="user", columns="class", values="samples").fillna(0)
    assert held.sum(axis=1).tolist() == trained.users.samples.tolist()
    np.testing.assert_allclose(trained.user_accuracy, held @ by_class / trained.users.samples)


def test_the_stored_scenario_repeats_the_run(trained, tmp_path):
    scenarios.run(trained.folder / "scenario.toml", tmp_path, workers=1)
    assert contents(tmp_path) == contents(trained.folder)


def test_columns_and_tables_come_with_their_mechanisms(trained, tmp_path):
    assert not {"beam", "platform", "sinr_db", "backhaul_s"} & {*trained.clients, *trained.rounds}
    with pytest.raises(scenarios.InputError, match="only if users or platforms move"):
        _ = trained.positions

    scenario = small(NEW["three platforms"], NO_TRAINING, {"selection.policy": "random"})
    with scenarios.Simulation(scenario, tmp_path) as simulation:
        simulation.step([])  # So no client shows the columns yet.
        while not simulation.finished:
            simulation.step()
    result = simulation.run
    assert {"platform", "beam", "sinr_db", "bandwidth_hz"} <= set(result.clients)
    assert {"platform", "beam", "sinr_db"} <= set(result.selection)
    assert (result.rounds.backhaul_s > 0).tolist() == [False, True, False, True]
    assert (result.band.used_hz <= result.band.band_hz * (1 + 1e-9)).all()
    seconds = np.arange(result.rounds.end_s.iloc[-1])
    assert result.positions.time_s.tolist() == np.repeat(seconds, 10).tolist()
    last = result.handovers.query(f"time_s <= {seconds[-1]}").groupby("user").last()
    served = result.positions.groupby("user").last().loc[last.index]
    assert len(last)
    assert served.beam.tolist() == last.to_beam.tolist()


def test_policies_meet_the_same_world(tmp_path):
    one, other = (
        run(tmp_path / policy, NO_TRAINING, LOSSY, {"selection.policy": policy})
        for policy in ("random", "compute")
    )
    assert one.clients.user.tolist() != other.clients.user.tolist()
    assert one.users.equals(other.users)
    rows = min(len(one.traffic), len(other.traffic))
    assert rows > 10 * 30
    assert one.traffic[:rows].equals(other.traffic[:rows])


def test_what_is_exported_changes_no_result(tmp_path):
    everything = run(tmp_path / "all", NO_TRAINING, LOSSY)
    nothing = {f"export.{table}": False for table in ("traffic", "selection", "packets")}
    least = run(tmp_path / "least", NO_TRAINING, LOSSY, nothing)
    assert least.clients.equals(everything.clients)
    with pytest.raises(scenarios.InputError, match=r"export\.traffic = false"):
        least.traffic  # noqa: B018


def test_exported_packets_replay_to_the_same_measurements(trained, tmp_path):
    replay = {"traffic.trace": trained.folder / "packets.csv.gz", "traffic.measured_at": "receiver"}
    again = run(tmp_path, NO_TRAINING, LOSSY, replay, {"training.rounds": 3})
    columns = ["user", "volume", "burstiness"]
    assert again.selection[columns][:10].equals(trained.selection[columns][:10])
    columns = ["user", "bin_start_s", "packets_received", "bits_received"]
    assert again.traffic[columns].equals(trained.traffic[columns][: len(again.traffic)])


def test_metrics_by_hand(trained):
    rounds = pd.DataFrame(
        {"round": [0, 1, 2], "start_s": [60, 62, 65], "end_s": [62, 65, 66]}
        | {"test_accuracy": [0.3, 0.4, 0.39], "energy_j": 1.0, "bits_sent": 8}
    )
    assert list(to_target(rounds, 0.4).values())[:3] == [1, 2, 5]
    np.testing.assert_equal(list(to_target(rounds, 0.5).values())[:3], [0, np.nan, np.nan])
    assert jain_fairness(np.array([3, 1, 0, 0])) == 16 / (4 * 10)
    metrics = run_metrics(trained)
    assert metrics["dropout_rate"] == pytest.approx(1 - trained.rounds.received.sum() / 24)
