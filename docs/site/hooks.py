"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The site keeps the repository's layout, so relative links hold in both. Four things differ:

- A link such as [`View`](../fl/selection/policy.py) leads to that name in the Python API.
- Any other link to a Python file leads to a page with its source.
- A line that is just a link to a Markdown file in results/ gives way to that file's text.
- A paragraph that starts with `<!-- generated: NAME -->` gives way to `NAME()` of reference.py.
"""

import posixpath
import re
from pathlib import Path

import reference
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
API = "docs/api.md"
_NO_MEMBERS = "\n    options: {members: false, inherited_members: false}"

_NAME_LINK = re.compile(r"\[`(\w+)`\]\(\.\./((?:hapsfl|scenarios|fl|netsim)/[\w/]+)\.py\)")
_NAME_LINKS = re.compile(rf"^(?:{_NAME_LINK.pattern},?\s)+$", re.MULTILINE)
_SOURCE_LINK = re.compile(r"\]\(([\w./]+\.py)\)")
_GENERATED = re.compile(r"^<!-- generated: (\w+) -->(?:\n.+)*", re.MULTILINE)
_INCLUDED = re.compile(r"^\[.*\]\((results/[\w-]+\.md)\)$", re.MULTILINE)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    written = [file for file in files if file.src_dir == config.docs_dir]
    paths = [f"docs/{file.src_uri}" for file in written if not file.inclusion.is_excluded()]
    paths += [path.name for path in ROOT.glob("*.md")]
    paths += ["CITATION.cff", "examples/comparison.ipynb", "docs/site/style.css"]
    ours = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    sources = {path for file in ours if file.is_documentation_page() for path in _sources(file)}
    ours += [_source_page(path, config) for path in sorted(sources) if (ROOT / path).exists()]
    return Files([file for file in files if file not in written] + ours)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == API:
        markdown = "".join(map(_api_section, re.split("(?m)^(?=## )", markdown + "\n")))
    markdown = _INCLUDED.sub(lambda link: (ROOT / "docs" / link[1]).read_text("utf-8"), markdown)
    markdown = _GENERATED.sub(lambda mark: getattr(reference, mark[1])(), markdown)
    markdown = _NAME_LINK.sub(lambda link: f"[`{link[1]}`][{_dotted(link)}]", markdown)
    return _SOURCE_LINK.sub(r"](\1.md)", markdown)


def _dotted(link: re.Match[str]) -> str:
    return f"{link[2].replace('/', '.')}.{link[1]}"


def _api_section(section: str) -> str:
    """Each link gives way to its docstring, and its members unless it is a built-in part."""
    options = _NO_MEMBERS if section.startswith("## Built-in") else ""

    def entries(links: re.Match[str]) -> str:
        return "".join(
            f"::: {_dotted(link)}{options}\n\n" for link in _NAME_LINK.finditer(links[0])
        )

    return _NAME_LINKS.sub(entries, section)


def _sources(page: File) -> list[str]:
    """The Python files that a page links to, from the repository's root."""
    links = _SOURCE_LINK.findall(_NAME_LINK.sub("", page.content_string))
    return [posixpath.normpath(f"{posixpath.dirname(page.src_uri) or '.'}/{to}") for to in links]


def _source_page(path: str, config: MkDocsConfig) -> File:
    source = (ROOT / path).read_text("utf-8")
    return File.generated(config, f"{path}.md", content=f"# {path}\n\n````python\n{source}````\n")
