"""The catalogue against the specifications' texts."""

import re

from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.purposes import PURPOSES, select
from iwf.lab.campaign.purposes.untested import UNTESTED
from iwf.lab.campaign.trials import TRIALS
from tests.support import ROOT, shared
from tests.test_conformance import requirements


def clauses(entries):
    return {clause for entry in entries for clause in entry.clauses.split(", ")}


def text(name):
    return shared(f"specs/{name}.txt").read_text(encoding="utf-8")


def sections():
    found = re.findall(r"^## (\S+)(.*?)(?=^## |\Z)", text("ts-103-792-interworking"), re.M | re.S)
    return dict(found)


def test_each_shall_of_ts_103_792_has_a_purpose_or_a_reason():
    shalls = {
        f"{clause}/{number}"
        for clause, body in sections().items()
        for number in range(1, 1 + len(re.findall(r"\bshall\b", body)))
    }
    tested = {clause for clause in clauses(PURPOSES.values()) if "/" in clause}
    excused = {clause for clause in clauses(UNTESTED) if "/" in clause}
    assert len(shalls) == 84 and tested | excused == shalls and not tested & excused


def test_each_interworking_requirement_of_the_frs_has_a_purpose_or_a_reason():
    required = {f"FRS {number}" for number in requirements(text("uic-frs-fu-7120"))}
    tested = {clause for clause in clauses(select(Part.IWF)) if clause.startswith("FRS")}
    excused = {clause for clause in clauses(UNTESTED) if clause.startswith("FRS")}
    assert len(required) == 143 and tested | excused == required and not tested & excused
    assert {c for c in clauses(select(Part.MCX)) if c.startswith("FRS")} <= required


def test_the_other_clauses_exist_in_the_texts_that_we_hold():
    own, fis, stratum = sections(), text("uic-fis-7970"), text("ts-103-765-2-service-stratum")
    for purpose in PURPOSES.values():
        for clause in purpose.clauses.split(", "):
            source, _, number = clause.partition("/")[0].rpartition(" ")
            if source == "":
                assert number in own, clause
            elif source == "FIS":
                assert re.search(rf"^{re.escape(number)}\.? ", fis, re.M), clause
            elif source == "TS 103 765-2":
                assert f"## {number} " in stratum, clause
            elif source != "FRS":
                assert purpose.basis != "read", f"{purpose.id} cites {clause}, which we lack"


def test_each_trial_is_judged_and_no_purpose_mixes_a_rec_with_other_trials():
    assert {name for purpose in PURPOSES.values() for name in purpose.checks} == set(TRIALS)
    for purpose in PURPOSES.values():
        assert len({(TRIALS[n].part, TRIALS[n].emergency) for n in purpose.checks}) == 1


def test_the_reference_page_counts_right():
    page = " ".join((ROOT / "docs/reference/campaign.md").read_text().split())
    tested, excused = clauses(PURPOSES.values()), clauses(UNTESTED)
    for name, belongs in (("shall", lambda c: "/" in c), ("FRS", lambda c: c.startswith("FRS"))):
        counts = [sum(map(belongs, each)) for each in (tested | excused, tested, excused)]
        assert re.search(rf"\| [^|]*{name}[^|]* \| {' . '.join(map(str, counts))} \|", page), counts
    assert f"{len(select(Part.IWF))} purposes for an IWF and {len(select(Part.MCX))} for" in page
