"""Columns and ids beside the values, which change what the values mean."""

import pytest

from netsim.errors import InputError
from netsim.traces.kinds.availability import read_availability
from netsim.traces.kinds.links import read_links
from netsim.traces.kinds.packets import read_packets
from netsim.traces.kinds.users import read_users
from netsim.traces.tracks import read_tracks

TENTH_OF_A_DEGREE_M = 11119.49


@pytest.mark.parametrize("read", [read_users, read_tracks])
def test_hemispheres_give_the_signs(saved, read):
    content = "time_s,lat,ns,lon,ew\n0,0.1,S,0.1,E\n100,0.1,N,0.1,W\n"
    reading = read(saved(content))
    places = getattr(reading, "columns", vars(reading))
    assert places["y_m"] / TENTH_OF_A_DEGREE_M == pytest.approx([-1, 1], abs=1e-3)
    assert places["x_m"] / TENTH_OF_A_DEGREE_M == pytest.approx([1, -1], abs=1e-3)


def ns2(ids):
    hops = ((0, 0, 1), (0.25, 1, 2))
    return "".join(
        f"+ {second + after} {a} {b} cbr 500 ------- 1 0.0 2.0 {second} {packet}\n"
        for second, packet in enumerate(ids)
        for after, a, b in hops
    )


def test_ns2_packets_need_ids_of_their_own(saved):
    sound = read_packets(saved(ns2(range(6))))
    assert (sound.times_s.size, sound.warnings) == (6, ())
    assert "1 packet left a source" in read_packets(saved(ns2([0, 1, 2, 3, 3]))).warnings[0]
    with pytest.raises(InputError, match="5 packets left a source under the id of an earlier"):
        read_packets(saved(ns2([0] * 6)))


def test_a_list_of_outages_is_not_taken_for_availability(saved):
    with pytest.raises(InputError, match=r"'offline'.* seems to give each row's state"):
        read_availability(saved("user,start_s,end_s,offline\na,0,5,1\nb,2,9,1\n"))


def test_states_in_unknown_words_get_a_warning(saved):
    content = "user,start_s,end_s,net\na,0,5,wifi\na,5,9,none\nb,0,2,none\nb,2,9,wifi\n"
    assert "may give each row's state" in read_availability(saved(content)).warnings[0]
    assert read_availability(saved(content, where="net=wifi")).end_s.tolist() == [5, 9]


def test_two_spellings_of_the_uplink_are_one_direction(saved):
    links = read_links(saved("time_s,mbps,direction\n0,1,up\n1,2,up\n2,3,uplink\n"))
    assert links.links[0].rate_bps.tolist() == [1e6, 2e6, 3e6]


def test_an_ns2_packet_that_is_routed_back_through_its_source_counts_once(saved):
    events = ("+ 0 0 1", "r 1 0 1", "+ 1 1 0", "r 2 1 0", "+ 2 0 2", "r 3 0 2")
    trace = read_packets(saved("".join(f"{e} cbr 500 ------- 1 0.0 2.0 0 7\n" for e in events)))
    assert (trace.times_s.size, trace.warnings) == (1, ())
