from tests.fl.toys import ROUGH, engine, outcomes


def test_it_takes_the_least_skewed_of_those_who_would_arrive():
    counts = [[100, 0], [450, 450], [40, 60], [0, 100], [60, 40], [70, 30], [30, 70]]
    values = {"selection.policy": "oracle", "selection.participation": 0.3, "round.deadline_s": 1.0}
    record = engine([sum(row) for row in counts], values, counts=counts).step()
    assert outcomes(record) == [(2, "delivered"), (4, "delivered")]


def test_it_selects_exactly_those_who_arrive_when_all_are_asked():
    network = ROUGH | {"availability.mean_offline_s": 1.0, "availability.mean_online_s": 3.0}
    oracle, everyone = (
        engine([300] * 30, {"round.deadline_s": 0.6} | values, network=network).step()
        for values in ({"selection.policy": "oracle"}, {})
    )
    assert outcomes(oracle) == [ended for ended in outcomes(everyone) if ended[1] == "delivered"]
    assert 0 < len(outcomes(oracle)) < len(outcomes(everyone))
