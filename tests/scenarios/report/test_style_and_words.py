import math

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from fl.selection.registry import POLICIES
from scenarios.report import style, words
from scenarios.results.metrics import CAUSES


@pytest.mark.parametrize("feature", ["color", "marker"])
def test_no_two_policies_look_alike(feature):
    looks = [style.policy_line(policy)[feature] for policy in [*POLICIES, "mine.py:Mine"]]
    assert len(set(looks)) == len(looks)


def lab(colour):
    """CIELAB, from sRGB by IEC 61966-2-1."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    matrix = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )
    xyz = matrix @ linear / matrix.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_own_policies_have_colours_far_from_all_others():
    own = [lab(line["color"]) for line in style.policy_lines([f"a.py:P{n}" for n in range(5)])]
    built_in = [lab(style.policy_line(policy)["color"]) for policy in POLICIES]
    for index, colour in enumerate(own):
        assert np.linalg.norm(built_in + own[:index] - colour, axis=1).min() > 30


def test_an_own_policy_looks_the_same_from_any_folder():
    assert style.policy_line("/a/mine.py:Mine") == style.policy_line("/b/c/mine.py:Mine")
    assert style.policy_line("mine.py:Mine") != style.policy_line("mine.py:Other")


def test_every_cause_has_a_name_and_its_own_colour():
    assert set(words.CAUSE_NAMES) == set(style.CAUSE_FILLS) == set(CAUSES)
    assert len(set(style.CAUSE_FILLS.values())) == len(CAUSES)


def test_a_legend_draws_formulas_and_keeps_any_other_label_as_text():
    labels = ["_mine.py:Mine", r"$\alpha$", r"$\nonsense$"]
    with style.look():
        figure, (axes,) = style.panels()
        for label in [*labels, None]:
            axes.plot([0, 1], label=label)
        style.legend(figure)
        figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == labels
    assert [text.get_parse_math() for text in figure.legends[0].get_texts()] == [True, True, False]
    assert axes.xaxis.label.get_parse_math()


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
