"""Reports: a page and its figures, drawn from the stored files of a run or a study."""

from pathlib import Path

from netsim.errors import InputError
from scenarios.report import style
from scenarios.report.page import Page
from scenarios.report.publish import REPORT, preview, publish
from scenarios.report.run.contents import run_page
from scenarios.report.study.contents import study_page
from scenarios.results import storage
from scenarios.results.run import StoredRun
from scenarios.results.seals import require_intact
from scenarios.results.study import StoredStudy

_FINISHED = {("run", "complete"), ("study", "complete"), ("study", "failed")}


def write_report(folder: str | Path) -> Path:
    """Draw the report of a run or a study again, and give the page's path.

    An unfinished one gets the page alone, so that it may still be running.
    """
    folder = Path(folder)
    manifest = storage.read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder} holds no run or study: it has no {storage.MANIFEST}")
    is_study = manifest["kind"] == "study"
    if not _is_finished(folder):
        with style.look():
            page = preview(
                _study_page(StoredStudy(folder)) if is_study else _so_far(StoredRun(folder))
            )
        if not _is_finished(folder):  # It may have ended meanwhile.
            storage.refuse_to_overwrite(folder, [REPORT], manifest["files"])
            storage.write_atomically(folder / REPORT, page)
            return folder / REPORT
    with storage.claimed(folder):
        return write_study_report(folder) if is_study else write_run_report(folder)


def write_run_report(folder: Path) -> Path:
    """The caller holds the folder's lock."""
    run = StoredRun(folder)
    require_intact(folder, run.manifest)
    with style.look():
        return publish(run_page(run), folder, run.manifest)


def write_study_report(folder: Path) -> Path:
    """The caller holds the folder's lock. Some of the study's runs may have failed."""
    study = StoredStudy(folder)
    with style.look():
        return publish(_study_page(study), folder, study.manifest)


def _is_finished(folder: Path) -> bool:
    manifest = storage.read_manifest(folder) or {}
    return (manifest.get("kind"), manifest.get("status")) in _FINISHED


def _so_far(run: StoredRun) -> Page:
    if not run.has("rounds"):
        raise InputError(f"the run in {run.folder} has not finished its first round")
    return run_page(run)


def _study_page(study: StoredStudy) -> Page:
    require_intact(study.folder, study.manifest)
    study = study.so_far()
    for run in map(study.run, study.runs.run[study.runs.status == "complete"]):
        require_intact(run.folder, run.manifest)
    return study_page(study)
