import numpy as np
import pytest

from fl.selection.baselines.power_of_choice import PowerOfChoice, PowerOfChoiceSettings
from tests.fl.selection.views import view
from tests.fl.toys import about, engine, length_s, outcomes

HALF = {"selection.policy": "power_of_choice", "selection.participation": 0.5}


def test_candidates_are_drawn_by_size_among_the_eligible():
    policy = PowerOfChoice(PowerOfChoiceSettings())
    seen = view(4, 1, samples=[100, 100, 200, 900], eligible=[True, True, True, False])
    drawn = np.array([policy.candidates(seen) for _ in range(1000)])
    assert drawn.shape == (1000, 2)
    assert (drawn[:, 0] != drawn[:, 1]).all()
    # User 2 is left out with the chance 2 * 1/4 * 1/3 = 1/6.
    assert np.bincount(drawn.ravel()) / 1000 == pytest.approx([7 / 12, 7 / 12, 5 / 6], abs=0.04)


def test_losses_of_zero_still_fill_the_places():
    seen = view(4, 2, probe_loss=[np.nan, 0, 0, 0])
    assert PowerOfChoice(PowerOfChoiceSettings()).select(seen).users.tolist() == [1, 2]


def test_the_highest_losses_win_and_the_probe_is_paid_for():
    # The slowest probe is 0.1 s of download and a third of 0.9 s. The winners have the model by
    # then, so the slower needs 0.3 s to train and 0.1 s to upload.
    record = engine([900, 100, 300, 100], HALF).step()
    assert record.view.probe_loss.tolist() == [8**2, 16**2, 24**2, 32**2]
    assert record.selected.tolist() == [3, 2]
    assert max(probe.end_s for probe in record.probes) - record.view.time_s == about(0.4)
    assert length_s(record) == about(0.4 + 0.4)


def test_a_candidate_whose_answer_is_late_is_not_selected():
    record = engine([100, 100, 100, 3000], HALF | {"round.deadline_s": 0.5}).step()
    assert outcomes(record) == [(1, "delivered"), (2, "delivered")]
    assert length_s(record) == about(0.5 + 0.2)


def test_a_round_in_which_no_candidate_answers():
    record = engine([3000] * 4, HALF | {"round.deadline_s": 0.5}).step()
    assert (len(record.probes), record.selected.size) == (4, 0)
    assert length_s(record) == about(0.5)
