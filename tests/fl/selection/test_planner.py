import copy
import math

import numpy as np
import pytest

from fl import Choice
from fl.selection.planner.policy import Planner, PlannerSettings
from fl.selection.planner.progress import Progress, Worth
from fl.selection.planner.timing import Timing
from netsim import InputError
from tests.fl.selection.views import feedback, report, view
from tests.fl.toys import CLEAN, ROUGH, about, engine, length_s, settings

PLANNER = {"selection.policy": "planner"}


def seen(epoch_s, count=None, **given):
    """Idle links of 1 Mbit/s, which take 0.1 s down and 0.5 s up."""
    users = len(epoch_s)
    links = {"download_s": 0.1, "upload_s": 0.5, "uplink_bps": 1e6, "latest_background_bps": 0.0}
    links = {name: [value] * users for name, value in links.items()}
    return view(users, count or users, compute_s=epoch_s, **links | given)


def planner(users, **values):
    return Planner(PlannerSettings(**values), users)


def test_an_upload_gets_what_the_mean_and_the_latest_traffic_leave():
    loads = {"background_bps": [0, 3e5, 2e6], "latest_background_bps": [0, 7e5, 2e6]}
    timing = Timing.of(seen([0.8] * 3, epochs=4, **loads))
    assert timing.latency_s(3, senders=3) == pytest.approx([1.2, 1.7, 10.7])
    assert timing.epochs_within(1.6, senders=3)[:2].tolist() == [5, 2]
    assert timing.epochs_within(1.6, senders=3)[2] < 1


def test_processor_sharing_slows_uploads_only_once_the_band_is_full():
    timing = Timing.of(seen([0.1], upload_seats=4.0))
    assert [timing.upload_s(senders)[0] for senders in (1, 4, 12)] == [0.5, 0.5, 1.5]


def test_an_allocator_spreads_the_power_over_the_share():
    # The forecast for a cohort of 100 is 2 s, at a quarter of the rate. An SNR of 15 is 4 bit/s/Hz.
    scheduled = {"upload_s": [2.0], "cohort_uplink_bps": [2.5e5], "snr_db": [10 * math.log10(15)]}
    timing = Timing.of(seen([0.1], 100, upload_seats=5.0, **scheduled))
    assert timing.upload_s(5) == pytest.approx([0.5])
    assert timing.upload_s(1) == pytest.approx([0.5 * 4 / (5 * 2)])  # 5 bands at an SNR of 3.
    assert timing.upload_s(85) == pytest.approx([0.5 * 4 / (8 / 17)])  # 1/17 at an SNR of 255.
    interfering = Timing.of(seen([0.1], 100, **scheduled))
    assert [interfering.upload_s(senders)[0] for senders in (1, 50)] == pytest.approx([0.5, 1.0])


@pytest.mark.parametrize("allocator", [None, "equal"])
def test_the_expected_time_is_what_the_network_takes(allocator):
    band = {"link.shared_bandwidth_hz": 500e3} | (
        {"access.allocator": allocator} if allocator else {}
    )
    haps = engine([100] * 8, network=CLEAN | band)
    expected_s = Timing.of(haps.observe()).latency_s(3, senders=6)[0]
    assert length_s(haps.step(Choice(range(6), epochs=3))) == pytest.approx(expected_s, abs=0.021)


def test_step_and_noise_by_hand():
    worth = Worth(*(np.array([value]) for value in (6.0, 8.0, 2.0, 0.3, 0.5)))
    step, noise = worth.of(np.array([2]), cohort=2)
    assert (step[0], noise[0]) == pytest.approx((0.5 * 2 / 8, (8 * 2 / 8 + 2) / 4 + 0.3))


def test_skew_is_the_fall_of_the_loss_beyond_that_of_equal_work():
    # 4 epochs halve the loss, so 12 leave a quarter. The last user's falls e times further.
    epochs, left = [4, 12, 4, 12, 4], [1 / 2, 1 / 4, 1 / 2, 1 / 4, 1 / 2 / math.e]
    reports = [report(u, epochs=epochs[u], loss_reduction=1 - left[u]) for u in range(5)]
    progress, round_view = Progress(6), seen([0.1] * 6)
    progress.learn(feedback(round_view, [*reports, report(5, outcome="deadline_upload")]))
    assert progress.skews == pytest.approx([0, 0, 0, 0, 1, 0])
    assert progress.worth(round_view, 1.0).half_epochs == pytest.approx([6] * 6)
    assert progress.imprint == pytest.approx(np.array([2 / 5, 2 / 3, 2 / 5, 2 / 3, 2 / 5, 0]) / 5)


@pytest.mark.parametrize(
    ("left", "is_trusted"), [([0.5] * 4, True), ([0.5] * 2 + [0.05] * 2, False)]
)
def test_traffic_is_trusted_until_reports_belie_it(left, is_trusted):
    progress, round_view = Progress(40), seen([0.1] * 40, traffic_score=list(np.linspace(1, 0, 40)))
    reports = [report(user, loss_reduction=1 - share) for user, share in enumerate(left)]
    progress.learn(feedback(round_view, reports))
    good, bad = progress.skew(round_view)[[4, 39]]
    assert bad > 20 * good if is_trusted else bad == good


def test_a_lone_user_trains_for_the_geometric_mean_of_its_half_step_and_its_transfers():
    # H = 3, and E / (E + 3) / (0.6 + 0.45 E) is greatest at E = sqrt(3 x 0.6 / 0.45).
    choice = planner(1, noise=0).select(seen([0.45]))
    assert choice.epochs == {0: 2}
    assert choice.deadline_s == pytest.approx(1.07 * 1.5)


def test_each_gets_the_epochs_that_fill_the_round_and_a_straggler_is_left_out():
    choice = planner(3).select(seen([0.4, 0.8, 40.0], epochs=4))
    assert choice.users.tolist() == [0, 1]
    assert choice.epochs[0] > 2
    assert choice.epochs[1] == choice.epochs[0] // 2
    assert choice.deadline_s == pytest.approx(1.07 * (0.6 + 0.1 * choice.epochs[0]))


def test_the_scenario_bounds_the_plan():
    free = planner(50, stretch=2.5).select(seen([0.0] * 50, 7, epochs=4))
    assert list(free.epochs.values()) == [10] * 7
    hopeless = seen([0.1] * 3, upload_s=[1e12, 1e9, 1e12], first_deadline_s=2.0)
    choice = planner(3).select(hopeless)
    assert (choice.users.tolist(), choice.deadline_s) == ([1], 10.0)


def test_an_app_keeps_its_epochs_and_at_first_its_deadline():
    app = {"epochs": 4, "fixed_epochs": True}
    first = planner(2).select(seen([0.4, 40.0], **app))
    later = planner(2).select(
        seen([0.4, 40.0], times_delivered=[1, 0], times_selected=[1, 0], **app)
    )
    assert (first.epochs, first.deadline_s) == (None, None)
    assert (later.users.tolist(), later.epochs, later.deadline_s) == ([0], None, about(1.07))


def test_used_data_gives_way_to_fresh_and_the_cohort_grows():
    policy, alike = planner(200), seen([0.4] * 200, epochs=4)
    cohorts = []
    for _ in range(6):
        choice = policy.select(alike)
        cohorts.append(set(choice.epochs))
        policy.learn(feedback(alike, [report(u, epochs=e) for u, e in choice.epochs.items()]))
    assert not cohorts[0] & cohorts[1]
    assert len(cohorts[-1]) > len(cohorts[0])


def test_the_slack_follows_lateness_alone():
    policy, round_view = planner(2), seen([0.1] * 2)
    outcomes = ["deadline_compute", "unavailable"]
    policy.learn(feedback(round_view, [report(u, outcome=o) for u, o in enumerate(outcomes)]))
    assert policy.slack == pytest.approx(1.07 * math.exp(0.3 * (0.5 - 0.2)))
    for _ in range(5):
        policy.learn(feedback(round_view, [report(0)]))
    assert policy.slack == 1


def test_on_a_shared_band_it_asks_fewer_and_they_arrive():
    values = PLANNER | {"training.epochs": 2}
    free = engine([100] * 40, values).step()
    band = CLEAN | {"link.shared_bandwidth_hz": 500e3}
    shared = engine([100] * 40, values, network=band).step()
    unaware = engine([100] * 40, values, network=band).step(free.choice)
    assert shared.selected.size <= free.selected.size / 2
    assert all(each.delivered for each in shared.feedback.reports)
    assert np.mean([each.delivered for each in unaware.feedback.reports]) < 0.5


def choices(haps, rounds):
    return [(r.choice.epochs, r.choice.deadline_s) for r in (haps.step() for _ in range(rounds))]


def test_the_true_labels_change_nothing():
    even, skewed = [[50, 50]] * 8, [[100, 0], [0, 100]] * 2 + [[50, 50]] * 4
    first, second = (engine([100] * 8, PLANNER, network=ROUGH, counts=c) for c in (even, skewed))
    assert choices(first, 4) == choices(second, 4)


def test_it_goes_on_from_its_state():
    whole, resumed = (engine([50, 100, 200] * 4, PLANNER, network=ROUGH) for _ in range(2))
    choices(whole, 3)
    resumed.restore(copy.deepcopy(whole.state()))
    assert choices(resumed, 3) == choices(whole, 3)


def test_it_learns_from_the_epochs_that_partial_work_left():
    haps = engine([100], PLANNER | {"round.partial_work": True})
    [told] = haps.step(Choice([0], deadline_s=0.6, epochs=9)).feedback.reports
    assert told.epochs == 3  # 0.1 s down, 0.1 s an epoch, and 0.15 s kept for the upload.
    assert haps.selector.policy.progress.halving_work == pytest.approx(300 / 63)


def test_asynchronous_rounds_are_refused():
    with pytest.raises(InputError, match="start and end together"):
        settings(PLANNER | {"round.mode": "async"})
