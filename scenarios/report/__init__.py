"""Reports: a page and its figures, drawn from the stored files of a run or a study."""

from pathlib import Path
from typing import Any

from netsim.errors import InputError
from scenarios.report import style
from scenarios.report.publish import publish
from scenarios.report.run.contents import run_page
from scenarios.report.study.contents import study_page
from scenarios.results import storage
from scenarios.results.run import Run
from scenarios.results.seals import require_intact
from scenarios.results.study import Study


def write_report(folder: str | Path) -> Path:
    """Draw the report of a finished run or study again, and give the page's path."""
    folder = Path(folder)
    if not (folder / storage.MANIFEST).is_file():
        raise InputError(f"{folder} holds no run or study: it has no {storage.MANIFEST}")
    with storage.claimed(folder):
        kind = (storage.read_manifest(folder) or {}).get("kind")
        return write_study_report(folder) if kind == "study" else write_run_report(folder)


def write_run_report(folder: Path) -> Path:
    """The caller holds the folder's lock."""
    run = Run(folder)
    _require_finished(folder, run.manifest, "complete")
    require_intact(folder, run.manifest)
    with style.look():
        return publish(run_page(run), folder, run.manifest)


def write_study_report(folder: Path) -> Path:
    """The caller holds the folder's lock. Some of the study's runs may have failed."""
    study = Study(folder)
    _require_finished(folder, study.manifest, "complete", "failed")
    require_intact(folder, study.manifest)
    for run in map(study.run, study.runs.run[study.runs.status == "complete"]):
        require_intact(run.folder, run.manifest)
    with style.look():
        return publish(study_page(study), folder, study.manifest)


def _require_finished(folder: Path, manifest: dict[str, Any], *statuses: str) -> None:
    if manifest["status"] not in statuses:
        raise InputError(
            f"the {manifest['kind']} in {folder} is not finished; "
            "the command that began it continues it"
        )
