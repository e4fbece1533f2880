import csv

import pytest

from hapsfl.cli.study_summary import run_and_summarise
from netsim.errors import InputError, RunError
from scenarios.results.metrics import run_metrics
from scenarios.runs.runner import run
from scenarios.studies.plan import load_study
from scenarios.studies.runner import run_study
from scenarios.studies.study import Study
from tests.scenarios.small import contents
from tests.scenarios.studies.tiny import has_ended, processes_in_round_one, write_study


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/*")}


def test_a_row_holds_what_the_run_gives_by_itself(undisturbed, tmp_path):
    study = Study(undisturbed.out)
    rows = study.runs.set_index(["selection.policy", "seed"])
    row = rows.loc["random", 2]
    alone = run(study.run(row.run).scenario, tmp_path, workers=1)
    assert (alone.scenario.selection.policy, alone.scenario.seed) == ("random", 2)
    metrics = run_metrics(alone, 0.4)
    assert row[list(metrics)].to_dict() == pytest.approx(metrics, rel=0, abs=0, nan_ok=True)

    summary = study.summary.set_index(["selection.policy", "metric"])
    gaps = rows.duration_s["random"] - rows.duration_s["own.py:Obedient"]
    assert gaps.any()
    assert summary.difference["random", "duration_s"] == pytest.approx(gaps.mean())


def test_adding_a_seed_costs_only_its_runs(undisturbed, finished):
    before = stamps(finished)
    study = run_study(load_study(undisturbed.path, {"seeds": [1, 2, 3]}), finished, workers=1)
    assert before.items() < stamps(finished).items()
    assert study.runs.seed.tolist() == [1, 1, 2, 2, 3, 3]
    assert set(study.summary.query("metric == 'duration_s'").n) == {3}


def test_a_different_study_needs_force_which_spares_foreign_files(undisturbed, finished):
    other = load_study(undisturbed.path, {"users.count": 6, "seeds": [9]})
    with pytest.raises(InputError, match=r"different study, with users\.count = 8 and not 6"):
        run_study(other, finished)
    assert contents(finished) == undisturbed.files

    notes = finished / "runs/selection.policy=random-seed=1/notes.txt"
    notes.write_text("mine")
    study = run_study(other, finished, workers=1, force=True)
    assert list(notes.parent.iterdir()) == [notes]
    assert {path.name for path in finished.glob("runs/*")} == {*study.runs.run, notes.parent.name}


def test_a_foreign_table_is_not_overwritten(undisturbed, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        run_study(undisturbed.path, tmp_path, force=True)
    assert contents(tmp_path) == {"runs.csv": b"mine"}


def test_finished_runs_do_not_pass_for_runs_on_another_trace(undisturbed, finished, tmp_path):
    (trace := tmp_path / "other.csv").write_text("time_s,size_bytes\n0,100\n60,100\n")
    with pytest.raises(InputError, match=r"traffic\.trace\.path has changed"):
        run_study(load_study(undisturbed.path, {"traffic.trace": trace}), finished)


def test_an_input_edited_midway_fails_the_runs_that_read_it(tmp_path):
    (trace := tmp_path / "packets.csv").write_text("time_s,size_bytes\n0,100\n60,100\n")
    path = write_study(tmp_path, fixed='traffic.trace = "packets.csv"')

    def edit(task, done, total):
        if task.startswith("Rounds") and not done:
            trace.write_text("time_s,size_bytes\n0,999\n60,100\n")

    study = run_study(path, tmp_path / "out", workers=1, progress=edit)
    assert "not the one that the study began with" in study.manifest["failed"]["seed=2"]


@pytest.mark.parametrize(
    ("sweep", "values", "message"),
    [
        ('selection.policy = ["random", "oort"]', {}, "needs the clients' losses.*policy = oort"),
        ('selection.policy = ["random", "__main__:Mine"]', {}, "defines no .Mine"),
        ('traffic.trace = ["none", "absent.csv"]', {}, "cannot read"),
        ("round.payload_bits = [1000, 1_000_000_000_000]", {}, "payload_bits"),
        ("", {"training.enabled": True, "data.name": "cifar10"}, "allow_stand_in"),
    ],
)
def test_a_bad_last_run_keeps_the_first_from_starting(tmp_path, sweep, values, message):
    with pytest.raises(InputError, match=message):
        run_study(load_study(write_study(tmp_path, sweep=sweep), values), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_training_on_the_stand_in_when_asked_to(tmp_path, capsys):
    head = "seeds = [1, 2]\nallow_stand_in = true\ntarget_accuracy = 1.0"
    path = write_study(tmp_path, head, "data.name = 'mnist'\ndata.synthetic_samples = 200")
    plan = load_study(path, {"training.enabled": True, "training.epochs": 1})
    run_and_summarise(plan, tmp_path / "out", 1, None, "cpu", False)
    study, printed = Study(tmp_path / "out"), capsys.readouterr()
    assert (study.manifest["dataset"], study.manifest["dataset_is_stand_in"]) == ("synthetic", True)
    assert "NOT results" in printed.out
    assert f"{100 * study.runs.final_accuracy.mean():.1f} [" in printed.out
    assert printed.err.count("GENERATED") == 1
    to_target = study.summary.set_index("metric").loc["rounds_to_target"]
    assert (to_target["mean"], to_target.censored) == (3, 2)


@pytest.mark.parametrize(("order", "message"), [("raise", "as ordered"), ("die", "signal 9")])
def test_a_failed_run_stops_no_other(undisturbed, control, tmp_path, order, message):
    plan = load_study(undisturbed.path, {"seeds": [1]})
    (control / order).touch()
    with pytest.raises(RunError, match=f"1 of 2 runs failed.*{message}"):
        run_and_summarise(plan, tmp_path, 1, None, "cpu", False)
    study = Study(tmp_path)
    assert study.manifest["status"] == "failed"
    assert list(study.manifest["failed"]) == [plan.runs[0].name]
    assert study.runs.status.tolist() == ["failed", "complete"]
    assert study.summary.query("metric == 'duration_s'").n.tolist() == [0, 1]


def test_a_study_whose_every_run_fails_still_says_so(undisturbed, control, tmp_path):
    policy = f"{undisturbed.path.parent}/own.py:Obedient"
    plan = load_study(undisturbed.path, {"selection.policy": policy})
    (control / "raise").touch()
    with pytest.raises(RunError, match="2 of 2 runs failed"):
        run_and_summarise(plan, tmp_path, 1, None, "cpu", False)


def test_one_process_serves_all_the_runs_of_a_worker(undisturbed, control, tmp_path):
    run_study(undisturbed.path, tmp_path, workers=1)
    [worker] = processes_in_round_one(control)
    assert has_ended(worker)
    assert contents(tmp_path) == undisturbed.files


def test_swept_values_stay_what_they_were(tmp_path):
    words = ["=1+1", "NA", "007", "", 'a,"b"']
    sweep = f"selection.options.word = {words}\nexport.traffic = [false]\nround.deadline_s = [4]"
    study = run_study(write_study(tmp_path, "", sweep=sweep), tmp_path / "out", workers=1)
    assert study.runs["selection.options.word"].tolist() == words
    assert study.summary["selection.options.word"].unique().tolist() == words
    assert study.runs.dtypes[["export.traffic", "round.deadline_s"]].tolist() == [bool, float]
    for name in ("runs.csv", "summary.csv"):
        first = next(csv.DictReader((study.folder / name).read_text().splitlines()))
        assert first["selection.options.word"] == "'=1+1"


def test_a_damaged_run_stops_the_study_before_its_tables_go(undisturbed, control, finished):
    run = finished / "runs" / Study(finished).runs.run[1]
    (run / "clients.csv").unlink()
    with pytest.raises(InputError, match=r"clients\.csv was removed"):
        run_study(undisturbed.path, finished, workers=1)
    assert (finished / "summary.csv").read_bytes() == undisturbed.files["summary.csv"]
    run.rename(finished.parent / "away")
    run_study(undisturbed.path, finished, workers=1)
    assert contents(finished) == undisturbed.files


def test_mending_a_policy_redoes_only_its_failed_runs(tmp_path):
    path = write_study(tmp_path, "", sweep='selection.policy = ["random", "own.py:Own"]')
    code = "class Own:\n  def select(self, view): return [{}]"
    (tmp_path / "own.py").write_text(code.format("1 // (1 - view.round)"))
    study = run_study(path, tmp_path / "out", workers=1)
    assert study.runs.status.tolist() == ["complete", "failed"]
    baseline = study.run(study.runs.run[0]).manifest
    (tmp_path / "own.py").write_text(code.format(5))
    study = run_study(path, tmp_path / "out", workers=1)
    assert study.run(study.runs.run[0]).manifest == baseline
    assert study.run(study.runs.run[1]).clients.user.tolist() == [5, 5, 5]
