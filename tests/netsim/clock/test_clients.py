import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import Network, Outcome
from netsim.records import Packets
from tests.worlds import DELAY_S, STEADY, attempts, constant_load, task, world

#: The steady world's SNR, lowered to 30.1 dB, so that it carries 10 bits a hertz.
TEN_BITS = {**STEADY, "channel.extra_loss_db": 4 + 32.50542 - 10 * math.log10(1023)}


def near(value):
    return pytest.approx(value, rel=2e-5, abs=1e-9)


def test_a_round_by_hand():
    half_free = world(TEN_BITS, constant_load(0.5))
    [attempt] = attempts(half_free, [250], download_bits=2_000_000, upload_bits=1_250_000)
    assert attempt.outcome is Outcome.DELIVERED
    assert attempt.download_s == near(0.2 + DELAY_S)
    assert attempt.compute_s == near(1.0)
    assert attempt.upload_s == near(1.0 + DELAY_S)
    assert attempt.latency_s == near(2.2 + 2 * DELAY_S)
    assert (attempt.packets_sent, attempt.bits_sent, attempt.epochs) == (105, 1_250_000, 4)
    assert attempt.compute_j == near(1e-28 * 1e9**2 * 1e9)
    assert attempt.radio_j == near(0.1 * attempt.download_s + 0.670075 * attempt.upload_s)


@pytest.mark.parametrize(
    ("deadline_s", "outcome", "epochs", "packets"),
    [
        (0.1, "deadline_download", 0, 0),
        (0.8, "deadline_compute", 2, 0),
        (1.45, "deadline_upload", 4, 52),
        (1.69, "delivered", 4, 100),
    ],
)
def test_the_deadline_names_the_phase_it_cut(deadline_s, outcome, epochs, packets):
    [attempt] = attempts(world(TEN_BITS), [250], download_bits=2_000_000, deadline_s=deadline_s)
    assert (attempt.outcome, attempt.epochs, attempt.packets_sent) == (outcome, epochs, packets)
    assert attempt.end_s - attempt.start_s == near(min(deadline_s, 1.68 + 2 * DELAY_S))
    assert math.isnan(attempt.latency_s) == (outcome != "delivered")


def test_a_hopeless_link_ends_at_the_retry_limit():
    hopeless = world(STEADY, {"channel.extra_loss_db": 30.0, "link.max_retries": 2})
    [attempt] = attempts(hopeless, [1], upload_bits=120_000)
    assert (attempt.outcome, attempt.packets_sent, attempt.packets_lost) == ("retry_limit", 30, 30)


def test_a_link_full_of_background_traffic_uploads_nothing():
    [attempt] = attempts(world(STEADY, constant_load(1.0), {"users.count": 1}), [1], deadline_s=9.0)
    assert (attempt.outcome, attempt.packets_sent) == ("deadline_upload", 0)


def test_two_uploaders_finish_when_processor_sharing_says():
    # Each needs the band for 2 s. The first has it alone for 0.5 s, they share it for 3 s, and the
    # second has it alone for 0.5 s.
    shared = world(TEN_BITS, {"link.shared_bandwidth_hz": 250e3})
    first, second = attempts(shared, [0, 125], upload_bits=5_000_000)
    assert first.latency_s == near(3.5 + 2 * DELAY_S)
    assert second.latency_s == near(4.0 + 2 * DELAY_S)


def test_a_band_with_a_seat_for_everyone_changes_nothing():
    roomy = world({"link.shared_bandwidth_hz": 5 * 250e3})
    assert attempts(roomy, [250] * 5) == attempts(world(), [250] * 5)


def test_a_dropout_frees_its_share_of_the_band():
    network = Network(world(TEN_BITS, {"link.shared_bandwidth_hz": 250e3}))
    network.dispatch(task(upload_bits=5_000_000, deadline_s=1 + DELAY_S), [0], [0])
    network.dispatch(task(upload_bits=5_000_000), [1], [0])
    assert network.wait()[1].upload_s == near(2.5 + DELAY_S)


@pytest.mark.parametrize(("deadline_s", "epochs"), [(9.0, 4), (1.5, 3), (1.3, 2), (0.75, 1)])
def test_partial_work_leaves_time_to_upload(deadline_s, epochs):
    # An epoch takes 0.25 s, and 1.5 times the upload 0.72 s.
    [attempt] = attempts(world(TEN_BITS), [250], deadline_s=deadline_s, upload_margin=1.5)
    assert (attempt.outcome, attempt.epochs) == ("delivered", epochs)


def test_a_probe_costs_a_forward_pass():
    [attempt] = attempts(world(STEADY), [300], kind="probe", epochs=1)
    assert attempt.compute_s == near(0.1)


def test_jitter_leaves_the_mean_compute_time():
    jittery = attempts(world(STEADY, {"users.count": 2000, "devices.jitter": 0.5}), [250] * 2000)
    times_s = np.array([attempt.compute_s for attempt in jittery])
    assert (times_s.mean(), np.log(times_s).std()) == pytest.approx((1, 0.5), abs=0.03)


def test_best_effort_erases_the_slices_of_its_lost_packets():
    heard = []
    lossy = world(
        {"channel.extra_loss_db": 14.0, "link.delivery": "best_effort"}, {"users.count": 1}
    )
    network = Network(lossy, on_packets=lambda packets, kind: heard.append(packets))
    network.flush()
    network.dispatch(task(), [0], [1])
    [attempt] = network.wait()
    network.flush()
    lost = np.flatnonzero(heard[-1].lost)
    assert (attempt.outcome, attempt.packets_sent) == ("delivered", 100)
    assert 0 < lost.size < 100
    assert np.allclose(attempt.erased, np.column_stack([lost, lost + 1]) / 100)


def test_best_effort_with_nothing_received_is_a_dropout():
    hopeless = world(STEADY, {"channel.extra_loss_db": 30.0, "link.delivery": "best_effort"})
    assert attempts(hopeless, [1])[0].outcome is Outcome.ALL_LOST


def test_a_battery_runs_out_when_its_energy_is_spent():
    # A task costs 0.1 J of computing, then 0.48 s at 0.670 W of sending.
    network = Network(world(TEN_BITS, {"users.count": 2, "devices.battery_j": 0.6}))
    ended = []
    for index in range(2):
        network.dispatch(task(round=index), [0], [250])
        ended += network.wait()
    assert [attempt.outcome for attempt in ended] == ["delivered", "battery"]
    assert sum(attempt.compute_j + attempt.radio_j for attempt in ended) == near(0.6)
    assert ended[1].upload_s == pytest.approx((0.4 - 0.48 * 0.670075) / 0.670075, rel=1e-3)
    assert network.observe().eligible.tolist() == [False, True]


def test_nr_on_a_steady_link_sends_at_its_mcs():
    # 15.5 dB less the margin of 1 dB allows MCS 20, whose threshold is 2.6 widths lower.
    steady = world(STEADY, {"link.model": "nr", "channel.extra_loss_db": 4 + 32.505 - 15.5})
    [attempt] = attempts(steady, [0])
    assert attempt.upload_s == near(1_200_000 / (250e3 * 6 * 567 / 1024) + DELAY_S)


def test_nr_loses_more_blocks_the_older_its_estimate_is():
    def loss(delay_s):
        link = {"link.model": "nr", "link.estimate_delay_s": delay_s, "link.margin_db": 0.0}
        ended = attempts(world(link, {"channel.extra_loss_db": 18.0}), [0] * 40)
        return sum(a.packets_lost for a in ended) / sum(a.packets_sent for a in ended)

    assert loss(0.0) < 0.1 < loss(0.02) < loss(0.07)


@given(
    st.integers(0, 50),
    st.floats(0.2, 3),
    st.sampled_from([{}, {"link.shared_bandwidth_hz": 400e3}, {"link.model": "nr"}]),
)
def test_every_packet_is_received_or_lost(seed, deadline_s, link):
    heard = []
    lossy = {"seed": seed, "users.count": 4, "traffic.window_s": 1.0, "channel.extra_loss_db": 10.0}
    network = Network(
        world(lossy, link), on_packets=lambda p, kind: heard.extend([p] * (kind == "update"))
    )
    network.dispatch(task(deadline_s=deadline_s), range(4), [20] * 4)
    ended = network.wait()
    network.flush()
    for attempt in ended:
        own = (packets := Packets.joined(heard))[packets.user == attempt.user]
        assert attempt.packets_sent == attempt.packets_received + attempt.packets_lost
        assert (attempt.packets_sent, attempt.packets_lost) == (own.lost.size, own.lost.sum())
        assert (own.time_s <= attempt.end_s + 1e-9).all()
        assert attempt.packets_received == 100 or not attempt.delivered


def test_foresight_tells_the_truth_and_changes_nothing():
    network = Network(world({"users.count": 30, "devices.battery_j": 1.0}))
    foreseen = network.foresee(task(deadline_s=1.5), range(30), [250] * 30)
    network.dispatch(task(deadline_s=1.5), range(30), [250] * 30)
    assert repr(network.wait()) == repr(foreseen)
    assert len({attempt.outcome for attempt in foreseen}) > 2


def test_a_user_takes_one_task_at_a_time():
    network = Network(world(STEADY))
    network.dispatch(task(), [3], [1])
    assert not network.observe().eligible[3]
    with pytest.raises(ValueError, match="one task at a time"):
        network.dispatch(task(), [3], [1])


@pytest.mark.parametrize(
    ("values", "snr"),
    [
        ({"link.bandwidth_hz": 20e6}, 1023),
        ({"users.tx_power_dbm": 0.0}, 1023),
        ({"link.downlink_power_dbm": 13.0}, 102.3),
    ],
)
def test_the_download_follows_the_hapss_power_and_not_the_uplink(values, snr):
    [attempt] = attempts(world(TEN_BITS, values), [250], download_bits=2_000_000)
    assert attempt.download_s == near(2 / math.log2(1 + snr) + DELAY_S)


def test_each_user_may_have_its_own_epochs_and_sizes():
    network = Network(world(TEN_BITS))
    own = {"epochs": [1, 3], "download_bits": [0, 2_000_000], "upload_bits": [1_250_000, 0]}
    network.dispatch(task(), [0, 1], [250, 250], **own)
    first, second = sorted(network.wait(), key=lambda attempt: attempt.user)
    assert (first.epochs, first.latency_s) == (1, near(0.25 + 0.5 + 2 * DELAY_S))
    assert (second.epochs, second.latency_s) == (3, near(0.2 + 0.75 + 2 * DELAY_S))
    with pytest.raises(ValueError, match="epochs must be 2 counts"):
        network.dispatch(task(), [0, 1], [250, 250], epochs=[1])
    assert network.eligible([0, 1]).all()


def test_some_clients_are_called_off_at_a_set_time_and_a_checkpoint_repeats_it():
    network, restored = Network(world(TEN_BITS)), Network(world(TEN_BITS))
    network.dispatch(task(), [0, 1, 2], [250] * 3, epochs=[4, 4, 8])
    assert (network.wait(until_s=1.7), network.now_s) == ([], 1.7)
    [recalled] = network.recall(Outcome.SURPLUS, [1, 9])
    assert (recalled.user, recalled.outcome, recalled.end_s) == (1, "surplus", 1.7)
    assert network.eligible([0, 1]).tolist() == [False, True]
    restored.restore(network.state())
    assert restored.wait() == network.wait()
    assert (network.wait(until_s=30.0), network.now_s) == ([], 30.0)


def test_an_upload_at_speed_loses_what_following_the_fade_gives():
    """At 25 dB and 30 m/s a packet outlasts the fading. From one instant the loss would be 1.0%."""
    fast = {"channel.k_factor": 10.0, "channel.speed_m_s": 30.0, "channel.extra_loss_db": 11.505}
    in_world = world(STEADY, fast, {"users.count": 20, "link.delivery": "best_effort"})
    ended = attempts(in_world, [0] * 20, upload_bits=12_000_000)
    assert sum(attempt.packets_lost for attempt in ended) / 20_000 == pytest.approx(0.027, rel=0.2)


@pytest.mark.parametrize("name", ["deadline_s", "download_bits", "upload_bits", "epochs"])
def test_a_negative_task_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} must be 0 or more"):
        Network(world(STEADY), metered=False).dispatch(task(**{name: -1}), [0], [1])
