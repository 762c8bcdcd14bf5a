"""Reads the table of groups."""

from collections.abc import Callable, Container

from iwf.mapping import cells
from iwf.mapping.address import Address
from iwf.mapping.eirene import BROADCAST_CALL, GROUP_CALL, SHUNTING_EMERGENCY, TRAIN_EMERGENCY
from iwf.mapping.group_row import PREARRANGED, GroupRow, McGroup
from iwf.mapping.sheet import WARNING, Row, Sheet, code_in
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP, REC

_OF_MC_GROUP = ("mc_session_type", "mc_affiliation", "mc_psi", "gsmr_network", "gsmr_area")
_TRAINS, _SHUNTING = (GROUP_CALL, TRAIN_EMERGENCY), (GROUP_CALL, SHUNTING_EMERGENCY)

Key = tuple[str, str]


def _group_call_type(text: str) -> str:
    call_type = cells.fixed_digits(text, 2)
    if call_type not in (GROUP_CALL, BROADCAST_CALL):
        raise ValueError(f"is neither {GROUP_CALL} (group call) nor {BROADCAST_CALL} (broadcast)")
    return call_type


def read_groups(sheet: Sheet, home: str, networks: Container[str] | None) -> dict[Key, GroupRow]:
    """`networks` has the international codes, or is None if they could not all be read."""
    groups: dict[Key, GroupRow] = {}
    first_rows: dict[Key, Row] = {}
    for row in sheet.rows:
        call_type = row.read("call_type", _group_call_type, "")
        group = call_type, code_in(row, "group_id", lambda text: cells.fixed_digits(text, 3))
        if row.cells["mc_group"]:
            key, read = _with_mc_group(row, group, home, networks)
        else:
            key, read = group, _ad_hoc(sheet, row, group)
        # Links that can share a GSM-R call are kept on one node, and that goes by the group ID.
        first = first_rows.setdefault(group, row) if row.ok else row
        if bool(first.cells["mc_group"]) != bool(read.mc_group):
            row.fail(
                f"conflicts with {first.place}: group {group[1]} of call type {call_type} is "
                "either for ad hoc calls or for MC groups"
            )
        if row.ok:
            groups[key] = read
    if sheet.readable and all(row.ok for row in sheet.rows):
        _warn_of_mixed_emergencies(sheet, groups, first_rows.get(_SHUNTING))
    return groups


def _ad_hoc(sheet: Sheet, row: Row, group: Key) -> GroupRow:
    frmcs_call_type = row.read("frmcs_call_type", cells.frmcs_call_type, "")
    emlpp = row.read("emlpp", cells.emlpp_level, LOWEST_EMLPP)
    if stray := [column for column in _OF_MC_GROUP if row.cells[column]]:
        row.fail(f"{stray[0]} is only for a row with an mc_group")
    if row.ok:
        row.claim(group, f"group {group[1]} of call type {group[0]}")
    if row.ok and group == _TRAINS and frmcs_call_type != REC:
        sheet.note(row.line, f"group {group[1]} is a REC, but FRMCS is told {frmcs_call_type}")
    emergency = group in (_TRAINS, _SHUNTING) or frmcs_call_type == REC
    if row.ok and emergency and emlpp != HIGHEST_EMLPP:
        sheet.note(row.line, f"a REC always has eMLPP level 0, so {emlpp} is ignored")
    return GroupRow(frmcs_call_type, emlpp)


def _with_mc_group(
    row: Row, group: Key, home: str, networks: Container[str] | None
) -> tuple[Key, GroupRow]:
    def optional(column: str, convert: Callable[[str], str]) -> str:
        return row.read(column, convert, "") if row.cells[column] else ""

    mc_group = McGroup(
        row.read("mc_group", cells.uri, ""),
        optional("mc_session_type", cells.session_type) or PREARRANGED,
        optional("mc_psi", cells.uri) or None,
        optional("mc_affiliation", cells.affiliation) == "implicit",
    )
    emlpp = row.read("emlpp", cells.emlpp_level, LOWEST_EMLPP)
    area = code_in(row, "gsmr_area", lambda text: cells.fixed_digits(text, 5))
    code = home
    if row.cells["gsmr_network"]:
        code = code_in(row, "gsmr_network", cells.international_code)
        if code and networks is not None and code not in networks:
            row.fail(f"network {code} has no row in networks")
    if row.cells["frmcs_call_type"]:
        row.fail("has both an mc_group and an frmcs_call_type, which only an ad hoc call has")
    if group in (_TRAINS, _SHUNTING):
        row.fail(f"group {group[1]} is a REC, which is an ad hoc call and can have no mc_group")
    key = group[0], code + area + group[1]
    if row.ok:
        row.claim(key, f"group {group[1]} of call type {group[0]} in area {area}")
        row.claim((code, Address.parse(mc_group.uri).key), f"{mc_group.uri} in network {code}")
    # Criteria lose their spaces when they are read, so no ad hoc call can have this call type.
    return key, GroupRow(f"MC group {group[0]} {group[1]}", emlpp, mc_group)


def _warn_of_mixed_emergencies(sheet: Sheet, groups: dict[Key, GroupRow], row: Row | None) -> None:
    trains, shunting = (
        groups[group].frmcs_call_type if group in groups else REC for group in (_TRAINS, _SHUNTING)
    )
    if shunting.casefold() in (REC.casefold(), trains.casefold()):
        sheet.note(
            row.line if row else None,
            f"{WARNING}a shunting emergency (group 599) reaches FRMCS as {shunting}, like the "
            "trains' REC, and FRMCS cannot raise one in GSM-R. Agree a call type for it with the "
            "FRMCS operator, and give it the row 50,599,<that call type>,0",
        )
