import math

import pytest

from fl.selection.registry import POLICIES
from scenarios.report import style, words
from scenarios.results.metrics import CAUSES


@pytest.mark.parametrize("feature", ["color", "marker"])
def test_no_two_policies_look_alike(feature):
    looks = [style.policy_line(policy)[feature] for policy in [*POLICIES, "mine.py:Mine"]]
    assert len(set(looks)) == len(looks)


def test_an_own_policy_looks_the_same_from_any_folder():
    assert style.policy_line("/a/mine.py:Mine") == style.policy_line("/b/c/mine.py:Mine")
    assert style.policy_line("mine.py:Mine") != style.policy_line("mine.py:Other")


def test_every_cause_has_a_name_and_its_own_colour():
    assert set(words.CAUSE_NAMES) == set(style.CAUSE_FILLS) == set(CAUSES)
    assert len(set(style.CAUSE_FILLS.values())) == len(CAUSES)


def test_a_legend_keeps_any_label_as_text():
    labels = ["_mine.py:Mine", r"$\nonsense$"]
    with style.look():
        figure, (axes,) = style.panels()
        for label in [*labels, None]:
            axes.plot([0, 1], label=label)
        style.legend(figure)
        figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == labels


@pytest.mark.parametrize(
    ("mean", "half_width", "sign", "text"),
    [
        (43.8249, 1.26, "", "43.8 ± 1.3"),
        (1.23456, 0.0123, "+", "+1.235 ± 0.012"),
        (-2272.4, 150.2, "+", "\N{MINUS SIGN}2,272 ± 150"),
        (43.8249, math.nan, "", "43.82"),
        (1.7, 1e-16, "", "1.7 ± 0"),
        (math.nan, math.nan, "", words.MISSING),
    ],
)
def test_a_mean_is_rounded_to_its_interval(mean, half_width, sign, text):
    assert words.plus_minus(mean, half_width, sign) == text


def test_a_key_is_labelled_with_its_unit():
    assert words.key_label("round.deadline_s") == "Round deadline (s)"
    assert words.key_label("channel.speed_m_s") == "Channel speed (m/s)"
    assert words.key_label("users.count") == "Users count"
