"""One spelling for each row, and the key by which a change finds it."""

import contextlib
from collections.abc import Callable

from iwf.mapping import cells
from iwf.mapping.address import fold
from iwf.mapping.routes import route_key
from iwf.mapping.schema import TABLES, Cells
from iwf.mapping.subscribers import id_key
from iwf.mapping.trains import padded

_NUMBERS = {("networks", "gcrep_number"), ("subscribers", "number"), ("controllers", "controller")}
_URIS = ("gcrep_mcptt_id", "mc_id", "mcdata_id", "mc_group", "mc_psi")


def _digits(width: int) -> Callable[[str], str]:
    return lambda text: cells.fixed_digits(text, width)


# By column, or by table and column where a name has two meanings.
_CONVERTERS: dict[str | tuple[str, str], Callable[[str], object]] = {
    **dict.fromkeys(_URIS, cells.uri),
    "international_code": cells.international_code,
    "gsmr_network": cells.international_code,
    "organisation_code": cells.organisation_code,
    "train_digits": cells.train_digits,
    "prefix": cells.prefix,
    "home": cells.home,
    "present_as": cells.present_as,
    ("subscribers", "kind"): cells.subscriber_kind,
    ("areas", "kind"): cells.area_kind,
    ("areas", "number"): _digits(5),
    "name": cells.area_name,
    "call_type": _digits(2),
    "group_id": _digits(3),
    "frmcs_call_type": cells.frmcs_call_type,
    "emlpp": cells.emlpp_level,
    "mc_session_type": cells.session_type,
    "mc_affiliation": cells.affiliation,
    "gsmr_area": _digits(5),
    "short_code": cells.figures,
    "cell": lambda text: "-".join(map(str, cells.radio_cell(text))),
    "requested_priority": _digits(6),
    "direction": cells.direction,
}


def canonical(table: str, row: Cells, numbers: cells.NumberReader) -> Cells:
    """Has every column. A cell that cannot be read stays as it is, for the readers to refuse."""
    spelt = {column: row.get(column, "") for column in TABLES[table].columns}
    for column, text in spelt.items():
        with contextlib.suppress(ValueError):
            if text and (table, column) in _NUMBERS:
                spelt[column] = numbers.read(text)[0]
            elif text and (convert := _CONVERTERS.get((table, column)) or _CONVERTERS.get(column)):
                spelt[column] = str(convert(text))
    if table == "controllers":
        spelt["international_code"] = spelt["international_code"] or numbers.plan.home_network
    elif table == "groups" and spelt["gsmr_area"]:
        spelt["gsmr_network"] = spelt["gsmr_network"] or numbers.plan.home_network
    return spelt


def comparable(column: str, text: str) -> str:
    """Equal for two canonical cells that mean the same."""
    if column in _URIS:
        return id_key(text)
    if column == "prefix":
        return route_key(text)
    if column == "area" and text.isdigit():
        return text.zfill(5)
    return fold(text) if column in ("name", "area") else padded(text)


def row_key(table: str, row: Cells) -> str:
    """Of a canonical row. A row that is put replaces the one with the same key."""
    columns = TABLES[table].key
    if table == "areas" and row["kind"] == "location":  # which has only one name
        columns = ("international_code", "kind", "number")
    elif table == "priorities":  # each level has one priority towards FRMCS
        columns = ("requested_priority",) if row["direction"] == "to_gsmr" else ("emlpp",)
    return ",".join(comparable(column, row.get(column, "")) for column in columns)
