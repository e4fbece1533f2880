"""The files of a report: whose they are, and what is in them."""

import base64
import re
import shutil

import matplotlib
import pytest

import scenarios
from netsim.errors import InputError
from scenarios.report import write_report
from scenarios.report.run.contents import run_page
from scenarios.results import storage

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

#: One user, one round, no arrival, no training and no optional table.
BARE = {
    "name": "<script>$x$",
    "users.count": 1,
    "training.rounds": 1,
    "round.deadline_s": 0.01,
    "selection.policy": "random",
    "export.traffic": False,
    "export.selection": False,
}


@pytest.fixture(scope="module")
def bare(make_run):
    return make_run(BARE)


@pytest.fixture(scope="module")
def reported(bare, tmp_path_factory):
    folder = shutil.copytree(bare.folder, tmp_path_factory.mktemp("reported") / "run")
    write_report(folder)
    return folder


@pytest.fixture
def folder(bare, tmp_path):
    return shutil.copytree(bare.folder, tmp_path / "run")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def edit_manifest(folder, **changes):
    storage.write_manifest(folder, storage.read_manifest(folder) | changes)


def test_the_page_holds_its_figures_and_says_what_is_missing(reported):
    page, files = (reported / "report.html").read_text("utf-8"), contents(reported)
    images = re.findall(r'alt="(\w+)" src="data:image/png;base64,([^"]+)"', page)
    assert [name for name, _ in images] == [
        "timeline",
        "dropouts",
        "footprint",
        "energy",
        "saved_by",
    ]
    for name, data in images:
        assert base64.b64decode(data) == files[f"figures/{name}.png"]
        assert b"/Type3" not in files[f"figures/{name}.pdf"]
        assert b"Date" not in files[f"figures/{name}.pdf"]
    assert page.count("src=") == len(images)
    assert all(note in page for note in ("No model was trained", "No update was delivered"))
    assert "&lt;script&gt;$x$" in page
    assert "<script>$x$" not in page
    assert page.count("<script") == 2  # The replay's data and its code.


def test_bytes_depend_on_neither_folder_nor_matplotlib_settings(reported, folder):
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "red"}):
        before = dict(matplotlib.rcParams.copy())
        assert write_report(folder) == folder / "report.html"
        assert dict(matplotlib.rcParams.copy()) == before
    assert contents(folder) == contents(reported)


def test_force_removes_our_figures_and_not_the_users(reported, bare, tmp_path):
    folder = shutil.copytree(reported, tmp_path / "run")
    (folder / "figures/mine.png").write_text("mine")
    scenarios.run(bare.scenario, folder, workers=1, force=True)
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]


def test_a_stale_figure_goes_and_a_failed_write_leaves_no_page(folder, monkeypatch):
    (folder / "figures").mkdir()
    (folder / "figures/old.png").write_text("ours")
    edit_manifest(folder, files=[*storage.read_manifest(folder)["files"], "figures/old.png"])
    write = storage.write_atomically

    def fill_the_disk(path, data):
        if path.name == "energy.pdf":
            raise OSError("No space left on device")
        write(path, data)

    monkeypatch.setattr(storage, "write_atomically", fill_the_disk)
    with pytest.raises(scenarios.RunError, match="No space"):
        write_report(folder)
    owned, present = set(storage.read_manifest(folder)["files"]), set(contents(folder))
    assert {"figures/timeline.png"} <= present - {"manifest.json"} <= owned
    assert "figures/old.png" not in owned | present
    assert "report.html" not in present


@pytest.mark.parametrize("name", ["figures", "figures/energy.pdf"])
def test_a_users_file_is_not_overwritten(folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("mine")
    before = contents(folder)
    with pytest.raises(InputError, match="is in the way"):
        write_report(folder)
    assert contents(folder) == before


def test_a_finished_folder_is_reported_only_if_it_is_free(folder, tmp_path):
    with pytest.raises(InputError, match="holds no run or study"):
        write_report(tmp_path / "nothing")
    with storage.claimed(folder), pytest.raises(InputError, match="in use"):
        write_report(folder)


def test_a_run_is_reported_while_it_runs(bare, tmp_path):
    pages = []

    def report(task, done, total):
        if (task, done) == ("Rounds", 0):
            with pytest.raises(InputError, match="not finished its first round"):
                write_report(tmp_path)
        if (task, done) == ("Rounds", 2):
            pages.append(write_report(tmp_path).read_text("utf-8"))

    scenarios.run(bare.scenario.with_values({"training.rounds": 3}), tmp_path, progress=report)
    assert "not finished. The page shows its first 2 rounds" in pages[0]
    assert not (tmp_path / "report.html").exists()


def test_a_stand_in_and_the_oracle_are_named_on_every_figure(make_run, monkeypatch):
    run = make_run(BARE | {"selection.policy": "oracle"})
    edit_manifest(run.folder, dataset="synthetic", dataset_is_stand_in=True)
    page = run_page(scenarios.Run(run.folder))
    monkeypatch.setattr("scenarios.report.run_page", lambda run: page)
    html = write_report(run.folder).read_text("utf-8")
    header = html[html.index("<header>") : html.index("</header>")]
    for text in [header, *(chart.figure.get_suptitle() for chart in page.charts)]:
        assert re.search(r"stand-in data( set)? \(synthetic\)", text, re.IGNORECASE)
        assert "no real server could run" in text
    assert page.charts
