import codecs

import numpy as np
import pytest

from scenarios import InputError, Scenario, load
from scenarios.config import idle_keys
from scenarios.config.files import SCENARIO_PRESETS, STUDY_PRESETS, presets
from scenarios.config.idle_keys import warn_of_idle_keys
from scenarios.config.keys import fields
from scenarios.studies.plan import load_study

TEXT = """# Zürich
extends = "HAPS_200"
seed = 7
[selection]
policy = "Random"
[channel]
model = "TR38811"
"""


def test_haps_200_is_the_papers_table():
    values = load("haps_200").values()
    table = {
        "users.count": 200,
        "selection.participation": 0.4,
        "training.rounds": 30,
        "training.epochs": 4,
        "training.batch_size": 32,
        "training.learning_rate": 1e-3,
        "training.proximal": 0.1,
        "data.alpha_min": 0.01,
        "data.alpha_max": 80,
        "channel.k_factor": 10,
        "selection.memory": 0.75,
        "selection.weight_window": 7,
    }
    assert {key: values[key] for key in table} == table


@pytest.mark.parametrize("name", presets(SCENARIO_PRESETS))
def test_a_resolved_scenario_reads_back(name, tmp_path):
    (tmp_path / "copy.toml").write_text(load(name).to_toml())
    assert load(tmp_path / "copy.toml") == load(name)


@pytest.mark.parametrize("name", presets(STUDY_PRESETS))
def test_every_study_preset_compares_something(name):
    assert len(load_study(name).sweep.candidates) > 1


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r").encode("cp1252"),
    ],
)
def test_any_editor_may_have_saved_the_file(tmp_path, content):
    (tmp_path / "mine.toml").write_bytes(content)
    scenario = load(tmp_path / "mine.toml")
    assert (scenario.name, scenario.seed, scenario.users.count) == ("mine", 7, 200)
    assert (scenario.selection.policy, scenario.channel.model) == ("random", "tr38811")


def test_a_code_page_in_a_value_is_not_guessed(tmp_path):
    (tmp_path / "mine.toml").write_bytes('name = "Zürich"'.encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        load(tmp_path / "mine.toml")


def test_a_path_is_relative_to_the_file_that_names_it(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/one.toml").write_text('link.trace = "a.up"\nselection.policy = "p.py:Own"')
    (tmp_path / "two.toml").write_text('extends = "base/one.toml"\ntraffic.trace.path = "b.csv"')
    scenario = load(tmp_path / "two.toml")
    assert scenario.link.trace.path == tmp_path / "base/a.up"
    assert scenario.selection.policy == f"{tmp_path / 'base/p.py'}:Own"
    assert scenario.traffic.trace.path == tmp_path / "b.csv"
    assert scenario.with_values({"link.trace": "none"}).link.trace is None


def test_a_loop_of_extends(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a"')
    with pytest.raises(InputError, match=r"loop: a\.toml -> b\.toml -> a\.toml"):
        load(tmp_path / "a.toml")


def test_changes_name_the_run_and_may_come_from_numpy():
    scenario = load("haps_200", {"seed": np.int64(43), "round.deadline_s": 6})
    assert scenario.name == "haps_200-round.deadline_s=6-seed=43"
    assert (scenario.seed, scenario.round.deadline_s) == (43, 6.0)


def test_an_empty_file_does_not_pass_for_the_defaults(tmp_path):
    (tmp_path / "empty.toml").touch()
    with pytest.raises(InputError, match="no keys"):
        load(tmp_path / "empty.toml")


def test_a_whole_number_may_have_an_exponent():
    assert load("smoke", {"round.payload_bits": 1e8}).round.payload_bits == 100_000_000


def test_a_table_is_no_name():
    with pytest.raises(InputError, match="preset's name"):
        load({"seed": 1})


@pytest.mark.parametrize(
    ("key", "value", "switch"),
    [
        ("channel.environment", "rural", {"channel.model": "tr38811"}),
        ("rain.rate_mm_h", 100, {"rain.cells": 1}),
        ("round.buffer", 2, {"round.mode": "async"}),
        ("selection.oort.penalty", 1, {"selection.policy": "oort"}),
        ("selection.options.rest", 2, {"selection.policy": "own:Policy"}),
        ("mobility.pause_s", 3.0, {"mobility.model": "waypoint"}),
        ("round.edge_rounds", 2, {"platforms.count": 3}),
        ("downlink.max_repairs", 1, {"downlink.model": "broadcast"}),
        ("access.compensation", 0.5, {"access.target_power_dbm": 0.0}),
        ("data.shards_per_user", 3, {"data.partition": "shards"}),
    ],
)
def test_a_key_that_can_do_nothing_gets_a_warning(caplog, key, value, switch):
    idle = load("smoke", {key: value})
    warn_of_idle_keys([idle, idle.with_values(switch)])
    assert not caplog.messages
    warn_of_idle_keys([idle])
    [message] = caplog.messages
    assert key in message
    assert next(iter(switch)) in message


@pytest.mark.parametrize(
    ("key", "value", "overrule"),
    [
        ("round.deadline_quantile", 0.5, {"selection.policy": "planner"}),
        ("selection.attributes", ["channel"], {"selection.rule": "feasible"}),
        ("selection.correlation", "signed", {"selection.rule": "feasible"}),
    ],
)
def test_a_key_that_another_overrules_gets_a_warning(caplog, key, value, overrule):
    working = load("smoke", {key: value})
    warn_of_idle_keys([working])
    assert not caplog.messages
    warn_of_idle_keys([working.with_values(overrule)])
    [message] = caplog.messages
    assert message.startswith(f"{key} can have no effect unless {next(iter(overrule))}")


def test_each_idle_key_exists():
    known = [f"{key}." for key in fields(Scenario)]
    for beginning in " ".join(idle_keys._NEEDS).split() + list(idle_keys._OF_OUR_ENGINE):
        assert any(key.startswith(beginning) for key in known), beginning


def test_presets_have_no_idle_keys(caplog):
    for name in presets(SCENARIO_PRESETS):
        warn_of_idle_keys([load(name)])
    for name in presets(STUDY_PRESETS):
        warn_of_idle_keys([group.scenario for group in load_study(name).groups])
    assert not caplog.messages


@pytest.mark.parametrize(
    ("key", "ending"),
    [
        ("weight_decay", "lists them"),
        ("training.weight_decay", "lists them"),
        ("num_clients", "lists them"),
        ("trainig.epochs", "mean training.epochs?"),
        ("link.bandwidth", "mean link.bandwidth_hz?"),
        ("round_deadline_s", "mean round.deadline_s?"),
        ("learning_rate", "mean training.learning_rate or server.learning_rate?"),
        ("round.rounds", "or training.rounds?"),
    ],
)
def test_a_suggested_key_is_near_or_absent(key, ending):
    with pytest.raises(InputError) as refusal:
        load("smoke", {key: 1})
    assert str(refusal.value).endswith(ending)


def test_a_description_stays_true():
    assert (
        load("haps_200", {"training.rounds": 4}).description == "haps_200, with training.rounds = 4"
    )
    assert "30 rounds" in load("haps_200", {"seed": 42, "export.report": False}).description
