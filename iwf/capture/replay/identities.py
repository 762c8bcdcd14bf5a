"""Watches a mapper, to show each identity before and after with the rule that chose it."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from iwf.mapping import GroupCall, Mapped, Mapper, Refusal
from iwf.mapping.groups import Basis

_ADDRESSES = {
    "called_to_frmcs": "Called, to FRMCS",
    "calling_to_frmcs": "Caller, to FRMCS",
    "group_caller_to_frmcs": "Caller, to FRMCS",
    "connected_to_frmcs": "Connected, to FRMCS",
    "generic_to_frmcs": "Address, to FRMCS",
    "alias_for_number": "Function, to FRMCS",
    "called_to_gsmr": "Called, to GSM-R",
    "calling_to_gsmr": "Caller, to GSM-R",
    "connected_to_gsmr": "Connected, to GSM-R",
    "generic_to_gsmr": "Address, to GSM-R",
}
_OTHERS = ("number_for_alias", "area_names", "place", "requested_priority", "emlpp")
_SAME_WITHIN = 1.0  # seconds; the core may ask twice about one message


class Identity(NamedTuple):
    time: float
    role: str
    before: str
    after: str
    rule: str


class Watch:
    """Give the core `mapper`; `seen` then fills."""

    def __init__(self, mapper: Mapper, now: Callable[[], float]) -> None:
        self.seen: list[Identity] = []
        self.mapper = copy.copy(mapper)
        self._plain = mapper
        self._now = now
        self._latest: dict[tuple[str, ...], float] = {}
        for name in (*_ADDRESSES, *_OTHERS):
            setattr(self.mapper, name, self._watched(name))

    def _watched(self, name: str) -> Callable[..., object]:
        def watched(*arguments: Any, **options: Any) -> object:
            try:
                result = getattr(self._plain, name)(*arguments, **options)
            except Refusal as refusal:
                after = f"refused: {refusal.status} {refusal.phrase}"
                self._note(_ADDRESSES[name], arguments[0], after, f"{refusal.detail}.")
                raise
            if isinstance(result, Mapped):
                self._note(_ADDRESSES[name], arguments[0] or "none", result.uri, result.rule)
            elif name in _OTHERS:
                for row in self._rows(name, arguments, result):
                    self._note(*row)
            return result

        return watched

    def _rows(self, name: str, arguments: Any, result: Any) -> Iterator[tuple[str, str, str, str]]:
        first, mapper = arguments[0], self._plain
        if name == "requested_priority":
            yield "Priority, to FRMCS", f"eMLPP {first}", str(result), "The priorities table."
        elif name == "emlpp":
            rule = "The priorities table; what it does not list is the lowest."
            yield "Priority, to GSM-R", str(first or "none"), f"eMLPP {result}", rule
        elif name == "area_names":
            after = f"{mapper.frmcs_call_type(first)} in {', '.join(result)}"
            yield "Group, to FRMCS", first.number, after, self._group_rule(first)
        elif name == "place":
            before = f"{arguments[1]} in {', '.join(arguments[2]) or 'no area'}"
            by = "" if result.basis is Basis.CRITERIA else f" It is placed by {result.basis.value}."
            for call in result.calls:
                yield "Group, to GSM-R", before, call.number, self._group_rule(call) + by
            for unknown in result.unknown:
                yield "Group, to GSM-R", before, "not called", f"{unknown} has no row in areas."
        elif result:
            try:
                rule = mapper.generic_to_gsmr(first).rule
            except Refusal:
                rule = "FA(EIRENE) keeps its number."
            yield "Function, to GSM-R", first, result, rule

    def _group_rule(self, call: GroupCall) -> str:
        name = " and ".join(self._plain.area_names(call))
        area = "has no row in areas" if name == call.area else f"is {name} in areas"
        return (
            f"Group {call.call_type}/{call.group_id} is {self._plain.frmcs_call_type(call)}, "
            f"and area {call.area} of network {call.international_code} {area}."
        )

    def _note(self, *row: str) -> None:
        now = self._now()
        if now - self._latest.get(row, float("-inf")) > _SAME_WITHIN:
            self._latest[row] = now
            self.seen.append(Identity(now, *row))
