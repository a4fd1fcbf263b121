"""MkDocs hooks, so that the same links work in the repository and on the site.

The README becomes the home page, and each source file that a page links to gets a page of its own.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+(?=\))")


def _source(page: File, link: str) -> Path | None:
    """The file outside docs/ that a link leads to. A broken link is left for MkDocs to report."""
    target = ((DOCS / page.src_uri).parent / link).resolve()
    return target if target.is_file() and not target.is_relative_to(DOCS) else None


def _listing(source: Path) -> str:
    return f"source/{source.relative_to(ROOT).as_posix()}.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources = {
        source
        for page in files.documentation_pages()
        for link in UPWARD_LINK.findall(page.content_string)
        if (source := _source(page, link))
    }
    for source in sorted(sources):
        text = f"# `{source.relative_to(ROOT)}`\n\n````\n{source.read_text('utf-8')}````\n"
        files.append(File.generated(config, _listing(source), content=text))
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def to_listing(link: re.Match[str]) -> str:
        source = _source(page.file, link[0])
        folder = Path(page.file.src_uri).parent
        return os.path.relpath(_listing(source), folder) if source else link[0]

    return UPWARD_LINK.sub(to_listing, markdown)
