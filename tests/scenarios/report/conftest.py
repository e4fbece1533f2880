import pytest

import scenarios
from scenarios.report import style

SMALL = {
    "users.count": 12,
    "traffic.window_s": 5.0,
    "training.rounds": 4,
    "training.epochs": 1,
    "data.synthetic_samples": 600,
    "devices.cycles_per_sample": 2.4e7,
    "export.report": False,
}


@pytest.fixture(scope="session")
def small():
    return dict(SMALL)


@pytest.fixture(scope="session")
def make_run(tmp_path_factory):
    """Run a small scenario, by default with no training and no report."""

    def make(values):
        scenario = scenarios.load("smoke", SMALL | {"training.enabled": False} | values)
        return scenarios.run(scenario, tmp_path_factory.mktemp("run"), workers=1)

    return make


@pytest.fixture(scope="session")
def draw():
    """A page and the axes of each of its charts, without the cost of saving them."""

    def page_and_axes(make_page, source):
        with style.look():
            page = make_page(source)
        return page, {chart.name: chart.figure.axes for chart in page.charts}

    return page_and_axes
