"""The manual must name what the product has, and point to what exists."""

import re

import pytest

import hapsfl
from netsim import Outcome
from scenarios import Scenario
from scenarios.config.files import SCENARIO_PRESETS, STUDY_PRESETS, presets
from scenarios.config.keys import fields
from scenarios.report.run.contents import CHARTS as RUN_CHARTS
from scenarios.report.study.contents import CHARTS as STUDY_CHARTS
from tests.docs.pages import PAGES
from tests.scenarios.small import NO_TRAINING, ROOT, run

FOLDERS = "hapsfl|netsim|fl|scenarios|tests|benchmarks|examples"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def named_in(name):
    return set(re.findall(r"`(\w+)`", (ROOT / "docs" / name).read_text("utf-8")))


def test_every_column_and_outcome_is_described(tmp_path):
    result = run(tmp_path, NO_TRAINING, {"export.packets": True})
    tables = ("users", "rounds", "clients", "probes", "selection", "traffic", "packets")
    names = {*Outcome, *(column for table in tables for column in result.table(table))}
    assert names <= named_in("outputs.md")


def test_every_public_name_policy_and_figure_is_listed():
    [policies] = fields(Scenario)["selection.policy"].metadata
    assert set(hapsfl.__all__) <= named_in("api.md")
    assert set(policies.built_in) <= named_in("policies.md")
    assert {*RUN_CHARTS, *STUDY_CHARTS} <= named_in("reports.md")


@each_page
def test_links_and_files_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    for path in re.findall(rf"`((?:{FOLDERS})/[\w/.]+)`", text):
        assert (ROOT / path).exists(), path


@each_page
def test_the_keys_that_it_names_exist(page):
    keys = fields(Scenario)
    sections = "|".join({key.partition(".")[0] for key in keys if "." in key})
    for name in re.findall(rf"`((?:{sections})\.[\w.]+)[` ]", page.read_text("utf-8")):
        is_file = name.endswith((".csv", ".py"))
        is_key = any(f"{name}.".startswith(f"{key}.") or key.startswith(f"{name}.") for key in keys)
        assert is_file or is_key, name


@each_page
def test_the_presets_that_it_names_exist(page):
    text = page.read_text("utf-8")
    assert set(re.findall(r"`(haps_\w+)`", text)) <= set(presets(SCENARIO_PRESETS))
    studies = re.findall(r"`(?:hapsfl study |make study NAME=)(\w+)`", text)
    assert set(studies) <= set(presets(STUDY_PRESETS))


def test_the_pages_that_the_code_points_to_exist():
    folders = (ROOT / name for name in ("hapsfl", "netsim", "fl", "scenarios"))
    files = [file for f in folders for kind in ("*.py", "*.toml") for file in f.rglob(kind)]
    pages = {p for file in files for p in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))}
    assert pages
    assert all((ROOT / page).exists() for page in pages)
