import pytest

from fl.selection.registry import POLICIES, SelectionSettings, needs_losses
from netsim import InputError
from tests.fl.toys import CLEAN, engine, settings, weight


@pytest.mark.parametrize("name", POLICIES)
def test_fewer_than_m_online(name):
    churn = CLEAN | {"availability.mean_offline_s": 4.0, "availability.mean_online_s": 2.0}
    haps = engine([100] * 6, {"selection.policy": name, "round.deadline_s": 1.0}, network=churn)
    records = [haps.step() for _ in range(12)]
    for record in records:
        assert record.view.eligible[record.selected].all()
        # The first two notice who is about to leave, and to the last M is only a bound.
        if name not in ("oracle", "power_of_choice", "planner"):
            assert sorted(record.selected) == record.view.users.tolist()
    assert any(0 < record.selected.size < 6 for record in records)


@pytest.mark.parametrize("name", POLICIES)
def test_one_user_until_its_battery_is_flat(name):
    # A task takes 0.01 J to download, 0.01 J to train and 0.067 J to upload.
    values = {"selection.policy": name, "selection.planner.stretch": 1}
    haps = engine([100], values, network=CLEAN | {"devices.battery_j": 0.2})
    selected = [haps.step().selected.size for _ in range(4)]
    assert selected == [1, 1, 0 if name == "oracle" else 1, 0]
    assert weight(haps) == 6


def test_which_policies_need_training():
    needy = [name for name in POLICIES if needs_losses(SelectionSettings(policy=name))]
    assert needy == ["oort", "power_of_choice"]


def test_a_misspelt_policy():
    with pytest.raises(InputError, match="did you mean 'oort'"):
        settings({"selection.policy": "ort"})
