"""The manual's links, and what the source says of the manual."""

import os
import re
from pathlib import Path

import pytest
from rig import ROOT

PAGES = [ROOT / "README.md", ROOT / "optimizer/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^ *```.*?^ *```$", re.MULTILINE | re.DOTALL)
SOURCE_SUFFIXES = {"", ".rs", ".py", ".pyi", ".m", ".toml", ".json", ".service", ".rules", ".js", ".html", ".ino"}


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link, with the file and the anchor that it names."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        yield link, (page.parent / file if file else page).resolve(), anchor


def broken_links(page):
    return [link for link, file, anchor in links(page) if not file.exists() or (anchor and anchor not in anchors(file))]


def sources():
    for folder, folders, files in os.walk(ROOT):
        folders[:] = [name for name in folders if name == ".ci" or not name.startswith((".", "target", "__"))]
        yield from (Path(folder, name) for name in files if Path(name).suffix in SOURCE_SUFFIXES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_resolves(page):
    assert broken_links(page) == []


def test_a_wrong_file_or_anchor_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# `[a]` and B\n[1](#a-and-b) [2](page.md#c) [3](gone.md)\n```\n# c\n[4](code.md)\n```\n")
    assert broken_links(page) == ["page.md#c", "gone.md"]


def test_the_readme_lists_every_page():
    listed = {file for _, file, _ in links(ROOT / "README.md")}
    assert [page for page in PAGES[2:] if page.resolve() not in listed] == []


def test_every_page_that_the_source_names_exists():
    texts = {file: file.read_text(errors="replace") for file in sources()}
    named = [(file, path) for file, text in texts.items() for path in re.findall(r"\bdocs/[\w/-]+\.md", text)]
    assert named
    assert [(file, path) for file, path in named if not (ROOT / path).exists()] == []


def test_the_architecture_page_has_the_order_of_imports_that_is_checked():
    order = re.search(r"const ORDER[^=]*=\s*\[(.*?)\]", (ROOT / "tests/daemon/imports.rs").read_text(), re.DOTALL)[1]
    section = (ROOT / "docs/methods/architecture.md").read_text().split("## The program's wings")[1].split("\n## ")[0]
    assert re.findall(r"(?m)^\| `(\w+)` \|", section) == [*re.findall(r"\w+", order), "python"]
