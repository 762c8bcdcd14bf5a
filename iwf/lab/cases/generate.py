"""Writes a suite from the user's tables. It holds their values, so it notices when one changes."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iwf.config import Config
from iwf.lab.cases.model import VERSION
from iwf.lab.inventory import areas_of, groups_of, route_for, routes_of
from iwf.lab.numbers import numbers_on
from iwf.mapping import GroupCall, Mapper, Refusal
from iwf.mapping.address import fold, number_uri
from iwf.mapping.routes import Route
from iwf.mapping.tables import REC

Table = dict[str, Any]
_WORD = [{"do": "speak", "seconds": 0.1}]  # enough to be heard, and quick for thousands of areas
_HEADING = """\
# Written by `iwf lab generate` from the tables of {name}.
# The cases hold the numbers and names of that moment. Read them once; from then on, a case fails
# when its row changes."""


class Suite:
    def __init__(self, config: Config) -> None:
        self.left_out: list[str] = []  # the rows that no case can reach, each with the reason
        self._mapper = mapper = config.mapper
        self._name = config.path.name
        self._areas = areas_of(mapper)
        self.cases = [*self._recs(), *self._groups(), *self._routes(), *self._locations()]

    def __str__(self) -> str:
        notes = [f"# Left out: {why}" for why in self.left_out]
        head = "\n".join(
            [_HEADING.format(name=ascii(self._name)[1:-1]), *notes, f"version = {VERSION}"]
        )
        cases = ("\n".join(["[[case]]", *_pairs(case)]) for case in self.cases)
        return "\n\n".join([head, *cases]) + "\n"

    @staticmethod
    def may_replace(path: Path) -> bool:
        """Only an earlier suite, and never the user's own cases."""
        with path.open("rb") as file:
            return file.read(30) == _HEADING[:30].encode()

    def _recs(self) -> Iterator[Table]:
        named = set()
        for (code, area), names in self._areas.names.items():
            network = self._mapper.network(code)
            if network is None:
                self.left_out.append(f"area {area}, as networks has no row for {code}")
                continue
            (call,) = self._mapper.group_calls(network, REC, [area])
            yield self._from_gsmr("rec", call)
            for name in names:
                if (code, fold(name)) not in named:
                    named.add((code, fold(name)))
                    calls = self._mapper.group_calls(network, REC, [name])
                    yield self._from_frmcs(
                        "rec", f"{name} in {code}", calls, areas=[name], network=code
                    )

    def _groups(self) -> Iterator[Table]:
        """Each row of groups in one area, as the RECs have tried the areas."""
        mapper = self._mapper
        areas = [key for key in self._areas.names if mapper.network(key[0])]
        areas.sort(key=lambda key: key[0] != mapper.home_network)
        calls = [
            GroupCall(c, kind, a, group) for c, a in areas[:1] for kind, group in groups_of(mapper)
        ]
        for call in [*calls, *(member.call for member in mapper.members)]:
            network, call_type = mapper.gcrep_for(call), mapper.frmcs_call_type(call) or ""
            if network is None or call in mapper.group_calls(network, REC, [call.area]):
                continue
            kind = "rec" if mapper.is_rec(call) else "broadcast" if call.is_broadcast else "group"
            yield self._from_gsmr(kind, call)
            names = [mapper.area_name(call)]
            placed = mapper.place(network, call_type, names, broadcast=call.is_broadcast).calls
            if group := mapper.mc_group(call):
                code = call.international_code
                yield self._from_frmcs(kind, call.number, [call], called=group.uri, network=code)
            elif call in placed:
                keys = {"areas": names, "network": call.international_code, "call_type": call_type}
                yield self._from_frmcs(kind, call.number, list(placed), **keys)
            else:
                self.left_out.append(
                    f"{call.number} from FRMCS, as {call_type} calls another group"
                )

    def _from_gsmr(self, kind: str, call: GroupCall) -> Table:
        mapper, level = self._mapper, self._mapper.group_emlpp(call)
        expect: Table = {"outcome": "heard", "areas": list(mapper.area_names(call))}
        group = mapper.mc_group(call)
        expect |= {"called": group.uri} if group else {"call_type": mapper.frmcs_call_type(call)}
        expect["priority"] = mapper.requested_priority(level)
        name = f"{kind} from gsmr: {call.number} ({mapper.area_name(call)})"
        case = {"name": name, "from": "gsmr", "kind": kind, "called": call.number}
        return case | {"steps": _WORD, "expect": expect}

    def _from_frmcs(self, kind: str, what: str, calls: list[GroupCall], **keys: Any) -> Table:
        mapper, least = self._mapper, self._mapper.group_emlpp(calls[0])
        level = min(least, mapper.emlpp(mapper.requested_priority(least)))
        expect = {"outcome": "heard", "areas": [call.number for call in calls], "priority": level}
        case = {"name": f"{kind} from frmcs: {what}", "from": "frmcs", "kind": kind}
        return case | keys | {"steps": _WORD, "expect": expect}

    def _routes(self) -> Iterator[Table]:
        for route in routes_of(self._mapper):
            if (number := next(numbers_on(self._mapper, route), None)) is None:
                self.left_out.append(f"route {route.prefix}, as no user's number takes it")
            else:
                yield {"name": f"route {route.prefix}"} | _call(self._mapper, route, number)

    def _locations(self) -> Iterator[Table]:
        """The name of a location shows in the alias of its controller."""
        mapper = self._mapper
        for code, area in self._areas.locations:
            for number in (f"{code}7{area}01", f"{code}6{area}5001"):
                route = route_for(mapper, number)
                if route and route.home in ("frmcs", "either") and route.present_as == "fa":
                    yield {"name": f"location {code} {area}"} | _call(mapper, route, number)
                    break
            else:
                self.left_out.append(f"location {code} {area}, as no route shows its name in FRMCS")


def _call(mapper: Mapper, route: Route, number: str) -> Table:
    origin = "frmcs" if route.home == "gsmr" else "gsmr"
    case = {"from": origin, "kind": "private", "called": number}
    try:
        if origin == "frmcs":
            # That the number is at home in GSM-R shows only in the refusal of a call from there.
            refused = {**case, "from": "gsmr", "expect": {"outcome": "refused", "status": 404}}
            expect = {
                "outcome": "heard",
                "called": mapper.called_to_gsmr(number_uri(number, mapper.domains.iwf)).uri,
            }
            return case | {"steps": _WORD, "expect": expect, "then": [refused]}
        expect = {"outcome": "heard", "called": mapper.called_to_frmcs(number).uri}
    except Refusal as refusal:
        return case | {"expect": {"outcome": "refused", "status": refusal.status}}
    return case | {"steps": _WORD, "expect": expect}


def _pairs(table: Table) -> Iterator[str]:
    return (f"{key} = {_toml(value)}" for key, value in table.items())


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
