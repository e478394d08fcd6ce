"""MkDocs hooks that bring the repository's top-level pages into the site.

Links are written to work between the plain files. The site holds only docs/, so links into and out
of that folder are adjusted here.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
TOP_LEVEL_PAGES = [DOCS.parent / name for name in ("CHANGELOG.md", "CONTRIBUTING.md")]
RELATIVE_LINK = re.compile(r"\[([^\]]+)\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")


def on_files(files, config):
    for path in TOP_LEVEL_PAGES:
        if path.exists():
            files.append(File.generated(config, path.name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    source_folder = Path(page.file.abs_src_path).resolve().parent
    site_folder = (DOCS / page.file.src_uri).parent

    def link_in_site(link):
        text, path, anchor = link.groups("")
        target = (source_folder / path).resolve()
        if target in TOP_LEVEL_PAGES and target.exists():
            target = DOCS / target.name
        if not target.is_relative_to(DOCS):
            return text  # Not part of the site. tests/manual checks that the file exists.
        return f"[{text}]({Path(os.path.relpath(target, site_folder)).as_posix()}{anchor})"

    return RELATIVE_LINK.sub(link_in_site, markdown)
