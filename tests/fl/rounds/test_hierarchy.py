"""Several platforms: HierFAVG's identities, and cases worked by hand on the real network."""

import copy

import numpy as np
import pytest

from fl import Choice, Mean
from netsim import InputError
from tests.fl.aggregation.servers import servers, updates
from tests.fl.toys import CLEAN, engine, length_s, outcomes, settings, weight

#: Platform 0 stands 20 km north of the centre, and platform 1 as far south.
TWO = {
    "platforms.count": 2,
    "platforms.spacing_m": 40e3,
    "platforms.backhaul_bps": 1e6,
    "platforms.backhaul_delay_s": 0.05,
}
NORTH, SOUTH = 20e3, -20e3
#: Users who cross from one platform to the next within a second or two.
MOVING = {
    "platforms.count": 3,
    "platforms.spacing_m": 500.0,
    "users.radius_m": 400.0,
    "traffic.window_s": 1.0,
    "mobility.model": "waypoint",
    "channel.speed_m_s": 300.0,
    "link.model": "capacity",
    "handover.hysteresis_db": 0.0,
}


@pytest.fixture
def under(tmp_path):
    """A network whose users stand so far north."""

    def network(*north_m):
        rows = "".join(f"0,{y}\n" for y in north_m)
        (path := tmp_path / f"users{len(list(tmp_path.iterdir()))}.csv").write_text(
            f"x_m,y_m\n{rows}"
        )
        return CLEAN | TWO | {"users.table.path": str(path)}

    return network


def models(haps):
    return [float(server.weights[0]) for server in haps.learning.server.platforms]


@pytest.mark.parametrize(
    ("edges", "merged"),
    [
        ([[(10, 1), (30, 2)], [(60, 4)]], 3.1),
        ([[(30, 2)], [(60, 4)]], 10 / 3),
        ([[], [(60, 4)]], 4),
        ([[], []], 0),
    ],
)
def test_a_merge_weights_by_the_samples_that_arrived(edges, merged):
    both = servers({}, platforms=2, start=0.0)
    for platform, clients in enumerate(edges):
        given = [{"samples": samples, "change": [value] * 2} for samples, value in clients]
        both.step(platform, updates(both.platforms[platform], *given))
    both.merge()
    for server in both.platforms:
        assert server.weights == pytest.approx([merged] * 2, rel=1e-7)


@pytest.mark.parametrize("grouping", [(1, 1, 1, 1), (1, -1, -1, -1), (-1, 1, -1, 1)])
@pytest.mark.parametrize("optimiser", ["fedavg", "fedadam"])
def test_merging_every_round_is_flat_fedavg_however_users_are_grouped(under, grouping, optimiser):
    samples = [100, 300, 5000, 200]  # The third is always late.
    values = {"round.deadline_s": 2.0, "server.optimiser": optimiser}
    flat = engine(samples, values)
    layered = engine(samples, values, network=under(*(NORTH * side for side in grouping)))
    for _ in range(3):
        assert outcomes(layered.step()) == outcomes(flat.step())
        assert weight(layered) == pytest.approx(weight(flat), rel=1e-6)


def test_merging_every_round_is_flat_fedavg_through_handovers():
    samples = [300, 900] * 4
    flat, layered, moved = engine(samples), engine(samples, network=MOVING), 0
    for _ in range(3):
        arrived = [c.attempt for c in layered.step().contributions if c.attempt.delivered]
        moved += sum(attempt.platform != attempt.end_platform for attempt in arrived)
        flat.step([attempt.user for attempt in arrived])
        assert weight(layered) == pytest.approx(weight(flat), rel=1e-6)
    assert moved > 2


def test_one_platform_in_use_is_so_many_rounds_of_fedavg(under):
    flat = engine([100, 300])
    layered = engine([100, 300], {"round.edge_rounds": 3}, network=under(SOUTH, SOUTH))
    for _ in range(6):
        assert layered.step().scores.val_loss == pytest.approx(flat.step().scores.val_loss)
    assert models(layered) == pytest.approx([weight(flat)] * 2)


def test_one_client_a_platform_is_fedavg_with_more_local_steps(under):
    flat = engine([100, 300], {"training.epochs": 6})
    values = {"training.epochs": 2, "round.edge_rounds": 3}
    layered = engine([100, 300], values, network=under(NORTH, SOUTH))
    for _ in range(2):
        flat.step(), [layered.step() for _ in range(3)]
        assert models(layered) == pytest.approx([weight(flat)] * 2)


def test_one_full_step_and_a_merge_is_gradient_descent_on_the_pooled_data(under):
    haps, w = engine([100, 300, 600], network=under(NORTH, NORTH, SOUTH)), 0.0
    pooled = np.repeat([8.0, 16.0, 24.0], [100, 300, 600])
    for _ in range(3):
        haps.step()
        w -= 0.5 * np.mean(w - pooled)
        assert weight(haps) == pytest.approx(w)


def test_between_merges_the_models_part_and_a_merge_takes_the_backhaul_twice(under):
    # The platforms go to 4 and 8, then 6 and 12. A megabit takes 1 s, 50 ms, and 0.09 ms of flight.
    haps = engine([100, 300], {"round.edge_rounds": 2}, network=under(NORTH, SOUTH))
    first = haps.step()
    assert (models(haps), first.backhaul_s) == ([4, 8], 0)
    assert first.scores.val_loss == (100 * 96**2 + 300 * 92**2) / 400
    second = haps.step()
    assert models(haps) == [10.5, 10.5]
    assert second.backhaul_s == pytest.approx(2 * (1.05 + 28_300 / 3e8), abs=1e-5)
    assert length_s(second) - length_s(first) == pytest.approx(second.backhaul_s, abs=1e-4)


class Greedy:
    def __init__(self):
        self.told = []

    def select(self, view):
        return Choice(view.best(view.compute_score), view.compute_score, epochs=view.count)

    def learn(self, feedback):
        self.told.append([report.user for report in feedback.reports])


def test_each_platform_scores_selects_and_hears_of_its_own_users(under):
    network = under(*[NORTH] * 4, *[SOUTH] * 2) | {"users.cpu_max_hz": 3e9}
    values = {"selection.policy": Greedy, "selection.participation": 0.5}
    haps = engine([100] * 6, values, network=network)
    record = haps.step()
    cpu_hz, scores = record.view.cpu_hz, record.choice.scores
    best = [sorted(np.argsort(-cpu_hz[:4])[:2]), [4 + cpu_hz[4:].argmax()]]
    assert [(min(own), max(own)) for own in (scores[:4], scores[4:])] == [(0, 1)] * 2
    assert [p.part.target.told for p in haps.selector.policy.policies] == [[own] for own in best]
    assert [c.attempt.epochs for c in record.contributions] == [2, 2, 1]


def test_over_selection_closes_each_platforms_round_on_its_own(under):
    values = {"selection.participation": 0.5, "round.over_selection": 2.0}
    record = engine([100, 200, 900, 500], values, network=under(NORTH, NORTH, SOUTH, SOUTH)).step()
    assert [outcome for _, outcome in outcomes(record)] == [
        *("delivered", "surplus"),
        *("surplus", "delivered"),
    ]
    ends_s = [c.attempt.end_s - record.view.time_s for c in record.contributions]
    assert ends_s == pytest.approx([0.3, 0.3, 0.7, 0.7], abs=0.01)


def test_an_update_whose_user_changed_platform_counts_as_a_change_where_it_arrives(tmp_path):
    # User 1 crosses from north to south in round 1. It takes the north's 8 to 12, and that change
    # meets user 0's, from 4 to 6, on the southern model: 4 + (100 * 2 + 3000 * 4) / 3100.
    fixes = [(0, 0, SOUTH), (0, 99, SOUTH), (1, 0, NORTH), (1, 4.5, NORTH), (1, 5, SOUTH)]
    rows = "".join(f"{user},{t},0,{y}\n" for user, t, y in [*fixes, (1, 99, SOUTH)])
    (tmp_path / "tracks.csv").write_text(f"user,time_s,x_m,y_m\n{rows}")
    network = CLEAN | TWO | {"mobility.trace.path": str(tmp_path / "tracks.csv")}
    network |= {"mobility.trace_start_s": 0.0}
    haps = engine([100, 3000], {"round.edge_rounds": 9}, network=network)
    haps.step()
    assert models(haps) == [8, 4]
    moved = haps.step().contributions[1].attempt
    assert (moved.outcome, moved.platform, moved.end_platform) == ("delivered", 0, 1)
    assert models(haps) == pytest.approx([8, 4 + 12_200 / 3100])


def highest(model, updates):
    return {name: np.max([update.weights[name] for update in updates], axis=0) for name in model}


@pytest.mark.parametrize(
    ("values", "merged"),
    [
        ({"server.aggregator": highest}, 12),
        ({"server.aggregator": highest, "server.merge": "mean"}, (200 * 8 + 100 * 12) / 300),
        ({"server.merge": highest}, 12),
        ({"server.aggregator": "median"}, (6 + 12) / 2),
        ({"server.aggregator": "fednova"}, (200 * 6 + 100 * 12) / 300),
    ],
    ids=["both", "platforms", "merge", "median", "fednova"],
)
def test_an_aggregator_at_either_level(under, values, merged):
    # The clients bring 4 and 8 in the north, and 12 in the south.
    haps = engine([100] * 3, values, network=under(NORTH, NORTH, SOUTH))
    haps.step()
    assert weight(haps) == pytest.approx(merged)


def test_what_cannot_work_on_several_platforms_is_refused():
    class Announcer(Mean):
        def broadcast(self, model):
            return {}

    with pytest.raises(InputError, match=r"server\.merge: Announcer needs clients"):
        servers({"server.merge": Announcer}, platforms=2)
    for values in ({"round.mode": "async"}, {"server.aggregator": "mifa"}):
        settings(values).check_platforms(1)
        with pytest.raises(InputError, match=r"does not go with platforms\.count = 3"):
            settings(values).check_platforms(3)


@pytest.mark.parametrize("policy", ["oort", "power_of_choice", "oracle"])
def test_a_checkpoint_between_merges_with_users_on_the_move(policy):
    values = {"selection.policy": policy, "selection.participation": 0.5, "round.edge_rounds": 2}
    values |= {"round.over_selection": 1.5, "server.optimiser": "fedavgm"}
    first, second = (engine([300, 900] * 4, values, network=MOVING) for _ in range(2))
    for _ in range(3):
        first.step()
    second.restore(copy.deepcopy(first.state()))
    for _ in range(3):
        assert outcomes(second.step()) == outcomes(first.step())
        assert models(second) == models(first)
