"""The docs point only at what exists, and the generated pages are current."""

import re

import pytest

from iwf.config.example import described_settings
from iwf.lab.switches import Switches
from scripts import write_reference
from tests.support import ROOT

_FILES = (".crt", ".key", ".py", ".toml", ".sqlite3", ".damaged", ".pcapng", ".jsonl")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES += [ROOT / "captures/README.md", ROOT / "codecs/README.md"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    manual = [page.relative_to(ROOT) for page in (ROOT / "docs").rglob("*.md")]
    assert [page for page in manual if f"({page})" not in readme] == []


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in write_reference.pages() if path.read_text() != text]
    assert stale == [], "run make docs"


def test_the_settings_that_a_page_names_exist():
    tables = {name: [key for key, _, _ in keys] for name, _, keys in described_settings()}
    known = {*tables, *(f"{name}.{key}" for name in tables for key in tables[name])}
    known |= {name for name, _, _ in Switches.described()}
    pattern = rf"`((?:{'|'.join(filter(None, tables))})\.[a-z_.0-9]+)[` ]"
    named = {name for page in PAGES for name in re.findall(pattern, page.read_text())}
    files = {name for name in named if name.endswith(_FILES)}
    assert len(named) > 60 and named - known - files == set()


def test_conformance_names_real_tests():
    text = (ROOT / "docs/reference/conformance.md").read_text()
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    functions, paths = re.findall(r"`(test_\w+)`", text), re.findall(r"`([\w/]+/\w+\.py)`", text)
    assert functions and [name for name in functions if f"def {name}(" not in source] == []
    assert paths and [path for path in paths if not (ROOT / "tests" / path).exists()] == []
