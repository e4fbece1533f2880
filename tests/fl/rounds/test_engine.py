import copy

import numpy as np
import pytest

from fl.data.dataset import load_dataset
from fl.federation import Federation
from netsim import InputError, Network
from tests.fl.toys import CLEAN, ROUGH, Halver, about, engine, length_s, outcomes, settings, weight
from tests.worlds import world


def test_a_round_by_hand():
    # Users 0 and 1 arrive at 0.3 and 0.5 s with the models 4 and 8: (100 * 4 + 300 * 8) / 400 = 7.
    trainer = Halver()
    haps = engine([100, 300, 900], {"round.deadline_s": 0.8}, trainer=trainer)
    record = haps.step()
    assert outcomes(record) == [(0, "delivered"), (1, "delivered"), (2, "deadline_compute")]
    assert [job.user for job in trainer.jobs] == [0, 1]
    assert length_s(record) == about(0.8)
    assert weight(haps) == 7
    assert (record.scores.val_loss, record.scores.test_loss) == (93**2, 193**2)

    # Halving the distance takes 3/4 off the loss: 0.75 * 0.5 + 0.25 * 0.75 = 0.5625.
    view = haps.step().view
    assert view.time_s == record.end_s
    assert view.learning_score.tolist() == [0.5625, 0.5625, 0.5]
    assert (view.times_selected.tolist(), view.times_delivered.tolist()) == ([1, 1, 1], [1, 1, 0])
    assert weight(haps) == (100 * 7.5 + 300 * 11.5) / 400


def test_the_view_expects_the_times_that_a_steady_world_takes():
    record = engine([100, 300], {"training.epochs": 2}).step()
    assert record.view.latency_s == about([0.4, 0.8])
    assert [c.attempt.latency_s for c in record.contributions] == about([0.4, 0.8])
    assert length_s(record) == about(0.8)


def test_the_policy_is_told_the_fall_of_the_validation_loss():
    haps = engine([100], {"selection.policy": "proposed"})
    haps.step()
    haps.step()
    drops = haps.selector.policy.history[:, -1]
    assert drops == pytest.approx([1 - 96**2 / 100**2, 1 - 94**2 / 96**2])


def test_when_nobody_arrives_the_model_stays():
    haps = engine([100, 100], {"round.deadline_s": 0.05})
    record = haps.step()
    assert outcomes(record) == [(0, "deadline_download"), (1, "deadline_download")]
    assert (weight(haps), record.scores.val_loss) == (0, 100**2)
    assert length_s(record) == about(0.05)


def test_when_nobody_is_selected_the_clock_still_moves():
    nobody = {"selection.policy": "proposed", "selection.rule": "threshold"}
    record = engine([100, 100], nobody | {"selection.threshold": 1.0}).step()
    assert (record.selected.size, record.contributions, length_s(record)) == (0, [], 10)


def test_a_non_finite_update_is_a_dropout_that_harms_nobody():
    haps = engine([100, 300], trainer=Halver(diverging=[1]))
    assert outcomes(haps.step()) == [(0, "delivered"), (1, "non_finite")]
    assert weight(haps) == 4
    assert haps.selector.learning_score.tolist() == [0.5625, 0.5]


def test_an_update_that_overflows_half_precision_is_non_finite():
    haps = engine([100], {"compression.method": "half"})
    haps.learning.server.platforms[0].weights = np.full(50, 1e6, np.float32)
    assert outcomes(haps.step()) == [(0, "non_finite")]
    assert weight(haps) == 1e6


@pytest.mark.parametrize(("target", "rounds"), [(None, 5), (0.06, 2), (0.061, 3), (0.9, 5)])
def test_a_run_ends_at_its_target_or_its_last_round(target, rounds):
    # Accuracy goes 0.04, 0.06, 0.07, and never reaches 0.08.
    haps = engine([100], {"training.rounds": 5, "training.target_accuracy": target})
    while not haps.finished:
        haps.step()
    assert haps.round == rounds


def test_best_effort_on_a_clean_link_is_the_plain_round():
    plain = engine([100, 300])
    hasty = engine([100, 300], network=CLEAN | {"link.delivery": "best_effort"})
    for _ in range(2):
        assert hasty.step().contributions == plain.step().contributions
    assert np.array_equal(hasty.learning.server.weights, plain.learning.server.weights)


def test_a_lost_packet_erases_its_slice_of_the_update():
    # Each of the 50 weights has a packet of 5,000 bits to itself.
    lossy = {"link.delivery": "best_effort", "link.packet_bits": 5000}
    haps = engine([100], network=CLEAN | lossy | {"channel.extra_loss_db": 18.0})
    [contribution] = haps.step().contributions
    lost = [round(50 * start) for start, _ in contribution.attempt.erased]
    assert 5 < len(lost) == contribution.attempt.packets_lost < 45
    assert haps.learning.server.weights.tolist() == [0 if i in lost else 4 for i in range(50)]


def test_compression_changes_the_update_that_arrives():
    haps = engine([100], {"compression.method": "top_k", "compression.fraction": 0.5})
    haps.step()
    assert haps.learning.server.weights.tolist() == [4] * 25 + [0] * 25
    haps.step()
    assert haps.learning.server.weights.tolist() == [4] * 25 + [4 + 4] * 25


def summary(haps, rounds):
    records = [haps.step() for _ in range(rounds)]
    return [(outcomes(r), r.end_s) for r in records], haps.learning.server.weights.tolist()


@pytest.mark.parametrize(
    "values",
    [
        {"selection.policy": "proposed", "selection.weight_window": 2},
        {"selection.policy": "oort", "round.mode": "async", "round.buffer": 2},
        {"selection.policy": "power_of_choice", "server.optimiser": "fedavgm"},
        {"selection.policy": "oracle"},
        {"round.deadline_quantile": 0.8, "round.over_selection": 1.2},
        {"compression.method": "top_k", "server.optimiser": "fedadam"},
    ],
    ids=str,
)
def test_a_restored_engine_goes_on_as_the_first_does(values):
    values = values | {"selection.participation": 0.5}
    first, second = (engine([100, 200, 400] * 4, values, network=ROUGH) for _ in range(2))
    summary(first, 3)
    second.restore(copy.deepcopy(first.state()))
    assert summary(second, 3) == summary(first, 3)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"round.mode": "async", "round.over_selection": 1.3}, "over_selection"),
        ({"round.mode": "async", "selection.policy": "power_of_choice"}, "power_of_choice"),
        ({"round.over_selection": 1.3, "selection.rule": "threshold"}, "threshold"),
        ({"selection.policy": "oort", "selection.rule": "feasible"}, "feasible"),
        ({"selection.policy": "oracle", "round.deadline_quantile": 0.8}, "oracle"),
    ],
)
def test_senseless_combinations_are_refused_by_name(values, named):
    with pytest.raises(InputError, match=f"(?=.*{named}).* does not go with"):
        settings(values)


def test_a_real_model_is_probed_trained_and_averaged():
    chosen = settings(
        {
            "data.name": "synthetic",
            "data.synthetic_samples": 200,
            "selection.policy": "power_of_choice",
            "selection.participation": 0.5,
        }
    )
    with Federation(chosen, load_dataset(chosen.data), users=4, seed=0) as federation:
        network = Network(world(CLEAN, {"users.count": 4}))
        haps = federation.engine(network, federation.partition(np.arange(4.0)))
        assert haps.learning.losses([]).size == 0
        before, record = haps.learning.validate(), haps.step()
    losses = [contribution.loss_before for contribution in record.contributions]
    assert sorted(losses) == pytest.approx(np.sort(record.view.probe_loss)[2:])
    assert record.scores.val_loss != before.val_loss
