"""Tables in workbooks that openpyxl and LibreOffice wrote, and under the operator's headings.

The files in workbooks/ are `awkward_book()` as LibreOffice 7.4 saved it, which worked out its
formulas: soffice --headless --convert-to ods (or xlsx) FILE
"""

import datetime
import re
from pathlib import Path

import pytest
from openpyxl import Workbook
from pydantic import ValidationError

from iwf.mapping.difference import compare
from iwf.mapping.listing import all_rows
from tests.mapping.conftest import TABLES

SAVED = Path(__file__).parent / "workbooks"
HEADER = ["mc_id", "number", "kind"]


def book_of(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def awkward_book():
    book = book_of(
        Notes=[["Plan for December"]],
        Areas=[
            [None, "Areas of the western region"],
            [],
            [None, "International code", "Kind", "Number", "Name", "Checked"],
            [None, 43, "group", 12345, "West-Junction", datetime.date(2026, 12, 1)],
            [None, None, None, "=D4+1", '="West-"&"Yard"', "=1/0"],
            [None, None, "location", 12345, "loc-12345", True],
            [],
            [None, 41, "group", 200, "Border-Tunnel"],
        ],
        Teilnehmer=[["Rufnummer", "mc_id"], [4318814711, "sip:süd@x"], ["01 882 0001", "b@x"]],
        bad=[
            HEADER,
            ["a@x", "+4318810001", "=NA()"],
            ["=1/0", "=1/0"],
            ["c@x", datetime.date(2026, 1, 2)],
            ["d@x", 4318810004.5],
            ["e@x", 4318810005123456789],
        ],
    )
    for cells in ("B1:F1", "B4:B6", "C4:C5"):
        book["Areas"].merge_cells(cells)
    book["Areas"]["D8"].number_format = "00000"
    return book


def saved(lab, book):
    book.save(lab.directory / "t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("as_numbers", [False, True])
def test_one_workbook_holds_every_table(lab, mapper, as_numbers):
    def cell(text):
        return int(text) if as_numbers and re.fullmatch(r"\+?\d+", text) else text or None

    tables = {
        name.title(): [list(map(cell, line.split(","))) for line in lab.text(name).splitlines()]
        for name in TABLES
    }
    loaded = lab.load(**dict.fromkeys(TABLES, saved(lab, book_of(**tables))))
    assert compare(mapper, loaded).lines() == ["Nothing changes."]
    assert any("t.xlsx[Routes]:7: read 412 as 0412" in n for n in loaded.notes) == as_numbers


@pytest.mark.parametrize("name", ["awkward.ods", "awkward.xlsx"])
def test_titles_merged_cells_formulas_and_headings_from_libreoffice(lab, mapper, name):
    path, columns = str(SAVED / name), {"subscribers": {"number": "rufnummer"}}
    loaded = lab.load(
        areas=path, subscribers=path, columns=columns, sheets={"subscribers": "teilnehmer"}
    )
    assert list(all_rows(loaded, "areas")) == list(all_rows(mapper, "areas"))
    assert loaded.called_to_frmcs("+4318814711").uri == "sip:s%C3%BCd@x"
    assert loaded.called_to_frmcs("+4318820001").uri == "sip:b@x"


@pytest.mark.parametrize("name", ["awkward.ods", "awkward.xlsx"])
def test_cells_that_hold_no_text_are_named(lab, name):
    problems = lab.problems(subscribers=str(SAVED / name), sheets={"subscribers": "bad"})
    assert [(file, line, cause.partition(";")[0]) for file, line, cause in problems] == [
        (f"{name}[bad]", 2, "kind is the error value #N/A"),
        (f"{name}[bad]", 3, "mc_id is the error value #DIV/0!"),
        (f"{name}[bad]", 4, "number has become the date or time 2026-01-02"),
        (f"{name}[bad]", 5, "number is the fraction 4318810004.5"),
        (f"{name}[bad]", 6, "number is the number 4.31881e+18, which has lost digits"),
    ]


def test_a_row_of_formulas_with_no_results_does_not_vanish(lab):
    book = book_of(Sheet1=[HEADER, ["a@x", "+4318810001"], ['="b@x"', "=B2+1"]])
    [(_, line, cause)] = lab.problems(subscribers=saved(lab, book))
    assert line == 3 and "formula with no result" in cause


def test_a_sheet_is_found_by_its_columns_unless_two_have_them(lab):
    book = book_of(Leer=[], Neu=[HEADER, ["a@x", "+4318810001"]])
    assert lab.load(subscribers=saved(lab, book)).row_counts["subscribers"] == 1
    book.copy_worksheet(book["Neu"])
    assert "in the sheets Neu and Neu Copy" in lab.problems(subscribers=saved(lab, book))[0][2]
    assert "no sheet called routes" in lab.problems(routes="t.xlsx")[0][2]
    assert "no sheet Alt" in lab.problems(routes="t.xlsx", sheets={"routes": "Alt"})[0][2]


def test_a_sheet_that_nothing_reads_is_warned_of(lab):
    name = saved(lab, book_of(subscribers=[HEADER], controllers=[["short_code", "controller"]]))
    assert "[controllers]: warning: has no effect" in lab.load(subscribers=name).notes[0]


def test_a_stray_cell_cannot_exhaust_the_memory(lab):
    book = book_of(subscribers=[HEADER])
    book["subscribers"]["XFD900"] = book["subscribers"]["A9000"] = "x"
    assert "clear stray cells" in lab.problems(subscribers=saved(lab, book))[0][2]


@pytest.mark.parametrize("name", ["awkward.ods", "awkward.xlsx"])
def test_a_workbook_that_is_cut_off_is_refused(lab, name):
    (lab.directory / name).write_bytes((SAVED / name).read_bytes()[:4000])
    assert "cannot be read as an .xlsx or .ods" in lab.problems(areas=name)[0][2]


def test_the_operators_headings_work_in_csv_too(lab):
    columns = {"subscribers": {"number": "Rufnummer", "mc_id": "MC-Kennung"}}
    assert lab.load(columns=columns).row_counts["subscribers"] == 3  # ours still do
    page = "number;MC Kennung;RUFNUMMER\n"
    lab.write("subscribers", f"{page}1;a@x;+4318810001\n{page}")
    assert lab.load(columns=columns).called_to_frmcs("+4318810001").uri == "sip:a@x"
    assert (
        "lacks Art"
        in lab.problems(columns={"subscribers": columns["subscribers"] | {"kind": "Art"}})[0][2]
    )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"subscriber": {}}, "did you mean subscribers"),
        ({"subscribers": {"Rufnummer": "number"}}, "no column of subscribers"),
        ({"subscribers": {"number": "A", "mc_id": "a"}}, "same heading"),
    ],
)
def test_headings_are_checked(lab, columns, cause):
    with pytest.raises(ValidationError, match=cause):
        lab.load(columns=columns)
