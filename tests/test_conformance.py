"""The page on conformance has one row for each interworking requirement of the FRS."""

import re

import pytest

from tests.support import ROOT, shared

NUMBER = r"\d+(?:\.\d+){2,}[ivx]*"
# A clause begins a line or follows the last one's full stop or marker; elsewhere it is only cited.
CLAUSE = re.compile(rf"(?:^(?:- )?|(?<=[.)] ))({NUMBER})(?=\s)", re.MULTILINE)
MARKER = re.compile(r"\(([MOI])(?:-V\w)?\)")
LEGEND = "4.4.3"  # explains the markers, and requires nothing
STATUSES = ("met", "in part", "not met", "not for the IWF")


def requirements(frs):
    """The M and O clauses that are under an Interworking heading, in 16.5, or name GSM-R."""
    lines = (" ".join(re.sub("</?u>", "", line).split()) for line in frs.splitlines())
    body = "\n".join(filter(None, lines)).partition("\nAppendix A ")[0]
    _, *parts = CLAUSE.split(body)
    found, interworking = [], {"16.5"}
    for number, text in zip(parts[::2], parts[1::2], strict=True):
        section = number.rpartition(".")[0]
        markers = list(MARKER.finditer(text))
        if number != LEGEND and any(marker[1] != "I" for marker in markers):
            wording = "".join(text[: markers[-1].end()].split())  # without the next heading
            if section in interworking or "GSM-R" in wording:
                found.append(number)
        if "Interworking" in text.splitlines():
            interworking.add(section)
    return found


def place(number):
    """Orders clauses as the FRS does: 33, 33i, 33ii, 34."""
    digits = number.rstrip("ivx")
    suffixes = ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]
    return *map(int, digits.split(".")), suffixes.index(number[len(digits) :])


def spans(cell):
    """The first and last clause of each number or range `a to b`."""
    return [(a, b or a) for a, b in re.findall(rf"({NUMBER})(?: to ({NUMBER}))?", cell)]


def rows_of(number, rows):
    return [
        row
        for row in rows
        if any(place(first) <= place(number) <= place(last) for first, last in spans(row[0]))
    ]


@pytest.fixture(scope="module")
def rows():
    page = (ROOT / "docs/reference/conformance.md").read_text()
    section = page.split("\n## Requirements of the FRS\n")[1].split("\n## ")[0]
    lines = re.findall(r"^\|(?! Clause |---)(.*)\|$", section, re.MULTILINE)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


@pytest.fixture(scope="module")
def frs():
    return shared("specs/uic-frs-fu-7120.txt").read_text(encoding="utf-8")


def test_each_interworking_requirement_has_one_row(frs, rows):
    required = requirements(frs)
    # One of each kind, so that a text which we can no longer read does not pass.
    assert {"6.1.10i", "8.2.8.3.10", "10.2.4.34", "10.11.4.33i", "16.5.7"} <= set(required)
    assert [number for number in required if not rows_of(number, rows)] == [], "no row"
    assert [number for number in required if len(rows_of(number, rows)) > 1] == [], "several rows"


def test_a_row_names_real_clauses_and_a_range_stays_in_its_section(frs, rows):
    named = [span for row in rows for span in spans(row[0])]
    real = set(re.findall(NUMBER, frs))
    assert named and [span for span in named if not real.issuperset(span)] == []
    assert [(a, b) for a, b in named if place(a)[:-2] != place(b)[:-2] or place(a) > place(b)] == []


def test_a_row_has_a_status_and_what_is_met_has_a_test(rows):
    assert rows
    for clauses, _, status, test in rows:
        assert status.startswith(STATUSES), clauses
        assert "test_" in test or not status.startswith("met"), clauses


def test_requirements_are_found_however_the_lines_break():
    text = """
        - 1.1.1 Something that FRMCS does alone. (M) Domain change GSM-R to FRMCS
        - 1.1.2 As 9.9.9 says, a call reaches GSM-
        R.
        (O-V3) 1.1.2i A remark on GSM-R. (I)
        <u>Interworking</u>
        1.1.3
        One of these:
        a) this; (M-Vx)
        - 1.2.1 Another section. (M)
    """
    assert requirements(text) == ["1.1.2", "1.1.3"]
