import pytest
from hypothesis import given
from hypothesis import strategies as st

from fl.selection.baselines.fedcs import FedCs, FedCsSettings
from tests.fl.selection.views import view
from tests.fl.toys import CLEAN, engine, outcomes
from tests.netsim.access.cells import BEAMS

TIMES = {"download_s": [1, 1, 2, 1], "compute_s": [4, 1, 1, 9], "upload_s": [1, 2, 2, 1]}


def select(seen, **settings):
    return FedCs(FedCsSettings(**settings)).select(seen)


@pytest.mark.parametrize(
    ("deadline_s", "users"), [(4, []), (6.5, [1, 0]), (9.5, [1, 0, 2]), (12.5, [1, 0, 2, 3])]
)
def test_one_upload_at_a_time_by_hand(deadline_s, users):
    # The round grows to 1 + (1 + 2) = 4, 1 + (4 + 1) = 6, 2 + (5 + 2) = 9 and 2 + (9 + 1) = 12 s.
    assert select(view(4, 4, upload_seats=1, deadline_s=deadline_s, **TIMES)) == users


def test_parallel_uploads_by_hand():
    # The round grows to 1 + 3 = 4, 2 + 3 = 5, 2 + 5 = 7 and 2 + 10 = 12 s.
    assert select(view(4, 4, deadline_s=7.5, **TIMES)) == [1, 2, 0]


def test_background_traffic_lengthens_an_upload():
    # With 2 s of upload on a free link, the users need 1 + 2, 1 + 4, 1 + 8 s and for ever.
    rates = {"uplink_bps": [8, 8, 8, 0], "background_bps": [0, 4, 6, 1], "upload_s": [2] * 4}
    assert select(view(4, 4, deadline_s=5.5, **rates)) == [0, 1]


@pytest.mark.parametrize(("deadline_s", "count"), [(1.9, 0), (2.9, 1), (3.1, 2), (5.1, 4)])
def test_with_beams_uploads_lengthen_with_the_cohort_by_hand(deadline_s, count):
    # After 1 s, an upload takes 1 s alone and 4 s among four, though the seats would hold them all.
    rates = {"uplink_bps": [8] * 4, "cohort_uplink_bps": [2] * 4, "upload_s": [4] * 4}
    radio = {"beam": [0, 1, 2, 3], "snr_db": [20] * 4, "sinr_db": [20] * 4, "upload_seats": 9}
    assert len(select(view(4, 4, deadline_s=deadline_s, **rates, **radio))) == count


def test_it_leaves_out_those_whom_interference_would_make_late():
    def late_and_delivered(policy):
        values = {"selection.policy": policy, "selection.participation": 1.0}
        haps = engine([100] * 24, values | {"round.deadline_s": 0.8}, network=BEAMS)
        delivered = [outcome == "delivered" for _, outcome in outcomes(haps.step())]
        return delivered.count(False), delivered.count(True)

    (late, delivered), (late_of_all, of_all) = map(late_and_delivered, ["fedcs", "random"])
    assert late < late_of_all / 2 and delivered >= of_all


def original(download, compute, upload, deadline):
    left, chosen, theta = list(range(len(upload))), [], 0

    def broadcast(users):
        return max((download[k] for k in users), default=0)

    while left:
        x = min(
            left, key=lambda k: broadcast([*chosen, k]) + upload[k] + max(0, compute[k] - theta)
        )
        left.remove(x)
        longer = theta + upload[x] + max(0, compute[x] - theta)
        if broadcast([*chosen, x]) + longer < deadline:
            chosen, theta = [*chosen, x], longer
    return chosen


@given(st.lists(st.tuples(*[st.integers(1, 9)] * 3), min_size=1, max_size=9), st.integers(1, 50))
def test_one_seat_gives_the_original_algorithm(times, deadline_s):
    columns = [list(column) for column in zip(*times, strict=True)]
    given = dict(zip(TIMES, columns, strict=True))
    seen = view(len(times), len(times), upload_seats=1, deadline_s=deadline_s, **given)
    assert select(seen) == original(*columns, deadline_s)


@pytest.mark.parametrize(("ratio", "users"), [(1.0, [2, 3]), (1.5, [1, 2, 3]), (9.0, [0, 1, 2, 3])])
def test_candidates_are_a_random_sample(ratio, users):
    seen = view(4, 2, tie_break=[0.1, 0.2, 0.9, 0.8])
    assert sorted(select(seen, candidate_ratio=ratio)) == users


def test_it_fills_a_shared_band_to_the_deadline():
    # With 4 seats, n users need 0.1 + 0.1 + 0.1 n / 4 s, so 8 fit into 0.41 s.
    shared = CLEAN | {"link.shared_bandwidth_hz": 1e6}
    values = {"selection.policy": "fedcs", "round.deadline_s": 0.41}
    record = engine([100] * 12, values, network=shared).step()
    assert [outcome for _, outcome in outcomes(record)] == ["delivered"] * 8


def test_the_longest_download_and_the_longest_work_add_up():
    # Alone they need 1 + 6 and 4 + 4 s, but together 4 + 6.
    times = {"download_s": [1, 4], "compute_s": [1, 1], "upload_s": [5, 3]}
    assert select(view(2, 2, deadline_s=9.0, **times)) == [0]
