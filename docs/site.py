"""MkDocs' hooks. The README is the first page, and its table of pages is the menu.

A file of the repository that a page links to is copied into the site, so that no link is left dead.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
README = ROOT / "README.md"
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")


def on_config(config: Any) -> None:
    pages = re.findall(r"^\| \[(.+?)\]\(docs/(\S+\.md)\) \|", README.read_text("utf-8"), re.MULTILINE)
    config.nav = [{"Home": "index.md"}, *({title.strip("`"): page} for title, page in pages)]


def on_files(files: Any, config: Any) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    for page in files.documentation_pages():
        folder = Path(page.abs_src_path).parent
        for path in {(folder / link).resolve() for link in LINK.findall(page.content_string)}:
            if path.exists() and _address(path) not in files.src_uris:
                listing = "\n".join(sorted(each.name for each in path.glob("[!_.]*")))
                content = path.read_bytes() if path.is_file() else listing
                files.append(File.generated(config, _address(path), content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = Path(page.file.abs_src_path).parent
    return LINK.sub(lambda link: _address((folder / link[0]).resolve()), markdown)


def _address(path: Path) -> str:
    """Within the site. Source files get the ending .txt, so that a browser shows them."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return "index.md" if path == README else f"source/{Path(os.path.relpath(path, ROOT)).as_posix()}.txt"
