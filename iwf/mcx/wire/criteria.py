"""The criteria of an ad hoc group (FIS 4.3.6.10, TS 103 792 6.3.3.5.2)."""

import re

from iwf.legs.events import Criteria

REC = "FRMCS_CT_REC"
# The FIS prints its example with typographic quotes. A value runs to the next quote of its
# kind, so it may hold a comma, or a mark of the other kind.
_QUOTES, _PRIMES = '"“”„', "‟″"
_QUOTED = (
    rf"[{_QUOTES}][^{_QUOTES}]*+[{_QUOTES}]|[{_PRIMES}][^{_QUOTES}{_PRIMES}]*+[{_QUOTES}{_PRIMES}]"
)
_ITEM = re.compile(rf"(?:{_QUOTED}|[^,])++")
_ENDS_A_NAME = re.compile(rf"[{_QUOTES};\x00-\x1f]")


def parse(text: str) -> dict[str, str]:
    """Values by name. Names lose case, spaces, underscores and the second d of Addressed."""
    values: dict[str, str] = {}
    for item in _ITEM.findall(text):
        name, _, value = item.partition("=")
        name = re.sub(r"[\s_]", "", name).lower().replace("addressed", "adressed")
        values.setdefault(name.removeprefix("frmcs"), _unquoted(value.strip()))
    return values


def _unquoted(value: str) -> str:
    whole = len(value) > 1 and value[0] in _QUOTES and value[-1] in _QUOTES
    return value.strip(_QUOTES if whole else f"{_QUOTES}{_PRIMES}'‘’").strip()


def read(text: str | None) -> Criteria:
    values = parse(text or "")

    def listed(name: str) -> tuple[str, ...]:
        return tuple(filter(None, (item.strip() for item in values.get(name, "").split(";"))))

    unused = values.get("useadressedarea", "").lower() == "false"
    return Criteria(
        re.sub(r"\s", "", values.get("calltype", "")).upper() or None,
        () if unused else listed("listofadressedarea"),
        listed("targetparticipantfa") or listed("targetparticipantuserid"),
    )


def write(criteria: Criteria) -> str:
    values = {"FRMCS_CallType": _plain(criteria.call_type or "")}
    if criteria.areas:
        values["FRMCS_UseAdressedArea"] = "True"
        values["FRMCS_ListOfAdressedArea"] = ";".join(map(_plain, criteria.areas))
    if criteria.by_location:
        values["FRMCS_UseInitiatorLocation"] = "True"
    if criteria.targets:
        kind = "FA" if criteria.targets_are_aliases else "UserId"
        # A semicolon parts the list, so a URI goes without its parameters.
        uris = (_plain(uri.partition(";")[0]) for uri in criteria.targets)
        values[f"FRMCS_TargetParticipant{kind}"] = ";".join(uris)
    return ",".join(f'{name}="{value}"' for name, value in values.items())


def _plain(value: str) -> str:
    """The syntax has no escapes. The tables refuse these marks, but a peer's text may have them."""
    return _ENDS_A_NAME.sub("_", value)
