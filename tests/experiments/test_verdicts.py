import math

import pandas as pd
import pytest

from experiments.designs import DESIGNS
from experiments.verdicts import against
from scenarios.studies.plan import load_study


def runs(metric, **policies):
    rows = [
        {"setting": "a", "policy": policy, "seed": seed, metric: value}
        for policy, values in policies.items()
        for seed, value in enumerate(values)
    ]
    table = pd.DataFrame(rows)
    return table.assign(reached_target=table[metric].notna(), duration_s=100.0)


def test_an_interval_widens_with_its_family_until_a_win_is_a_tie():
    # The differences are 2, 3 and 4. Student's t for 2 degrees is 4.303 alone, and 6.205 for two.
    two = runs("final_accuracy", ours=[12, 23, 34], rival=[10, 20, 30])
    [alone] = against(two, "ours", "final_accuracy").itertuples()
    assert (alone.ci_low, alone.verdict) == (pytest.approx(3 - 4.303 / 3**0.5, abs=1e-3), "wins")
    three = runs("final_accuracy", ours=[12, 23, 34], rival=[10, 20, 30], third=[32, 43.1, 54])
    rival, third = against(three, "ours", "final_accuracy").itertuples()
    assert (rival.ci_low, rival.verdict) == (pytest.approx(3 - 6.205 / 3**0.5, abs=1e-3), "ties")
    assert third.verdict == "loses"


def test_a_lower_loss_wins():
    table = runs("final_val_loss", ours=[1, 2, 3], rival=[2, 3.01, 4])
    assert against(table, "ours", "final_val_loss").verdict.item() == "wins"


def test_times_compare_as_ratios_and_who_missed_the_target_cannot_win():
    def found(**policies):
        [row] = against(
            runs("time_to_target_s", **policies), "ours", "time_to_target_s"
        ).itertuples()
        return row

    sooner = found(ours=[10, 20, 50], rival=[20, 41, math.nan])
    assert sooner.lead == pytest.approx((2 * 2.05 * 2) ** (1 / 3))
    assert (sooner.verdict, sooner.its_misses) == ("wins", 1)
    assert found(ours=[10, 20, math.nan], rival=[20, 41, 200]).verdict == "ties"
    assert found(ours=[20, 41, 200], rival=[10, 20, math.nan]).verdict == "ties"


def test_every_design_is_a_study_that_reports_on_seeds_that_nothing_was_tuned_on():
    for design in DESIGNS.values():
        settings = load_study(design).settings
        assert max(settings.tuning_seeds, default=0) < 10 < 42 <= min(settings.seeds)
