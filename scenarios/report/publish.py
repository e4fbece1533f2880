"""Putting a page and its figures into a folder. Equal pages give equal bytes."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from scenarios.forks import shared_map
from scenarios.report import style
from scenarios.report.page import Chart, Page
from scenarios.results import storage

FIGURES, STORIES, REPORT = "figures", "stories", "report.html"

#: By format, the metadata to leave out.
_UNDATED = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("scenarios.report", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def publish(page: Page, folder: Path, manifest: dict[str, Any]) -> Path:
    """Write the figures and then the page, so that a folder with a page has its figures too."""
    files = _figures(page)
    _replace_files(folder, manifest, files | {REPORT: _html(page, files, has_files=True)})
    return folder / REPORT


def add_figure(chart: Chart, folder: Path) -> Path:
    """Write one figure beside the report's, where it outlasts a new report. Gives its PNG."""
    files = {f"{STORIES}/{chart.name}.{kind}": data for kind, data in _render(chart.figure).items()}
    with storage.claimed(folder):
        manifest = storage.read_manifest(folder)
        assert manifest is not None
        _replace_files(folder, manifest, files, STORIES)
    return folder / next(iter(files))


def preview(page: Page) -> bytes:
    """The page alone, with no files beside it."""
    return _html(page, _figures(page), has_files=False)


def fragment(page: Page) -> str:
    """A page without figures, as part of a notebook."""
    return _TEMPLATES.get_template("fragment.html").render(page=page)


def _figures(page: Page) -> dict[str, bytes]:
    charts = sorted(page.charts, key=lambda chart: len(chart.figure.axes))  # For even shares.
    for chart in charts:
        style.stamp(chart.figure, page.stamps)
    rendered = shared_map(_render, [chart.figure for chart in charts])
    return {
        f"{FIGURES}/{chart.name}.{kind}": data
        for chart, formats in zip(charts, rendered, strict=True)
        for kind, data in formats.items()
    }


def _html(page: Page, files: dict[str, bytes], has_files: bool) -> bytes:
    images = {name: base64.b64encode(files[name]).decode() for name in files if ".png" in name}
    template = _TEMPLATES.get_template("page.html")
    return template.render(page=page, images=images, has_files=has_files).encode()


def _render(figure: Figure) -> dict[str, bytes]:
    # Laid out once here; `savefig` would do it again for each format, with an extra drawing each.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    rendered = {}
    for kind, metadata in _UNDATED.items():
        output = io.BytesIO()
        figure.savefig(output, format=kind, metadata=metadata)
        rendered[kind] = output.getvalue()
    return rendered


def _replace_files(
    folder: Path, manifest: dict[str, Any], files: dict[str, bytes], within: str = FIGURES
) -> None:
    ours = set(manifest["files"])
    stale = {name for name in ours if name.startswith(f"{FIGURES}/")} - set(files)
    stale = stale if within == FIGURES else set()
    needed = [*files] if (folder / within).is_dir() else [*files, within]
    storage.refuse_to_overwrite(folder, needed, ours)

    # The manifest owns the old files and the new before any is touched, so a crash strands none.
    storage.write_manifest(folder, manifest | {"files": sorted({*ours, *files})})
    storage.remove_files(folder, stale)
    storage.write_manifest(folder, manifest | {"files": sorted({*ours, *files} - stale)})
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        storage.write_atomically(folder / name, data)
