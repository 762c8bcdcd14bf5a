"""Reads the table of groups."""

import re

from iwf.mapping import cells
from iwf.mapping.eirene import BROADCAST_CALL, GROUP_CALL, SHUNTING_EMERGENCY, TRAIN_EMERGENCY
from iwf.mapping.group_row import GroupRow
from iwf.mapping.sheet import Sheet, code_in
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP, REC

COLUMNS = ("call_type group_id frmcs_call_type emlpp", "")


def _group_call_type(text: str) -> str:
    call_type = cells.fixed_digits(text, 2)
    if call_type not in (GROUP_CALL, BROADCAST_CALL):
        raise ValueError(f"is neither {GROUP_CALL} (group call) nor {BROADCAST_CALL} (broadcast)")
    return call_type


def _frmcs_call_type(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]*", text):
        raise ValueError(f"is not a call type, like {REC}")
    return text.upper() if text.upper().startswith("FRMCS_CT_") else text


def read_groups(sheet: Sheet) -> dict[tuple[str, str], GroupRow]:
    groups = {}
    for row in sheet.rows:
        call_type = row.read("call_type", _group_call_type, "")
        group_id = code_in(row, "group_id", lambda text: cells.fixed_digits(text, 3))
        frmcs_call_type = row.read("frmcs_call_type", _frmcs_call_type, "")
        emlpp = row.read("emlpp", cells.emlpp_level, LOWEST_EMLPP)
        if row.ok:
            row.claim((call_type, group_id), f"group {group_id} of call type {call_type}")
        if not row.ok:
            continue
        groups[call_type, group_id] = GroupRow(frmcs_call_type, emlpp)
        emergency = call_type == GROUP_CALL and group_id in (TRAIN_EMERGENCY, SHUNTING_EMERGENCY)
        if emergency and frmcs_call_type != REC:
            sheet.note(row.line, f"group {group_id} is a REC, but FRMCS is told {frmcs_call_type}")
        if (emergency or frmcs_call_type == REC) and emlpp != HIGHEST_EMLPP:
            sheet.note(row.line, f"a REC always has eMLPP level 0, so {emlpp} is ignored")
    return groups
