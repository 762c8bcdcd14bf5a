"""Fills a declaration from one of our own configurations, with examples out of its tables."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from iwf.base.side import Side
from iwf.config import Config
from iwf.lab.campaign.declaration import VERSION
from iwf.mapping import GroupCall, Kind, Mapped, Mapper, Refusal
from iwf.mapping.eirene import parse_international
from iwf.mapping.listing import all_rows
from iwf.sip.settings import SideSettings
from iwf.sip.transport import Hop

_MOST_ROWS = 20_000  # of a large table, among which examples are sought
_E164_LENGTH = 12
# A national number of each call type, whose end completes a route's prefix.
_DRIVER, _PUBLIC_ADDRESS, _CONTROLLER = "21234501", "21234508", "71234501"
_SHAPES = (_DRIVER, _PUBLIC_ADDRESS, _CONTROLLER, "31116004201", "412345678901", "6123455001")
_NOT_IN_USE = ("+99912345601", "+99912345602")  # 999 is no country's code
_GROUP_IDS = {"rec": ("299",), "drivers": ("200", "555"), "maintenance": ("56",)}


def values_of(config: Config) -> dict[str, Any]:
    """What the tables have no example of is left out. No secret is copied."""
    settings, mapper = config.settings, config.mapper
    gsmr, frmcs, psi = settings.gsmr, settings.frmcs, settings.frmcs.psi
    numbers = _Numbers(mapper)
    return {
        "version": VERSION,
        "name": "The IWF of " + config.path.name,
        "domains": settings.domains.model_dump()
        | {
            "other_gsmr": [border.domain for border in gsmr.borders.values()],
            "other_frmcs": [border.domain for border in frmcs.borders.values()],
        },
        "gsmr": _link(config, Side.GSMR, mgcf=gsmr.mgcf, ip_sm_gw=gsmr.ip_sm_gw)
        | {"text_format": "text" if gsmr.message_format == "text" else "cpim"}
        | gsmr.sequences.model_dump(),
        "frmcs": _link(
            config, Side.FRMCS, mcptt_server=frmcs.mcptt_server, mcdata_server=frmcs.mcdata_server
        )
        | {"srtp": settings.media.srtp != "off", "normal_priority": frmcs.resource_priority},
        "psi": {"iwf": psi.own} | psi.model_dump(include={"private_call", "adhoc_call", "sds"}),
        "gsmr_parties": _gsmr_parties(mapper, numbers),
        "frmcs_parties": _frmcs_parties(mapper, numbers),
        "refused": {
            "forbidden": _first(numbers.at_home("forbidden")),
            "not_frmcs": _first([*numbers.at_home("gsmr"), *filter(numbers.in_gsmr, _NOT_IN_USE)]),
        },
        "priorities": {
            "to_frmcs": {level: mapper.requested_priority(level) for level in range(1, 5)},
            "to_gsmr": {k: v for k, v in mapper.tables.priorities.to_gsmr.items() if v},
        },
        "groups": _groups(mapper),
    }


def _first(numbers: Iterable[str]) -> str:
    return next(iter(numbers), "")


def _link(config: Config, side: Side, **peers: list[str]) -> dict[str, Any]:
    settings: SideSettings = config.settings.side(side)
    places = {role: Hop.parse(listed[0]) for role, listed in peers.items() if listed}
    link: dict[str, Any] = {role: str(place) for role, place in places.items()}
    for key, place in zip(("iwf", "iwf_for_texts"), places.values(), strict=False):
        listeners = (hop for hop in map(Hop.parse, settings.listen) if place.allows(hop.transport))
        if (hop := next(listeners, None)) is not None:
            host = settings.advertise or (place.host if hop.wildcard else hop.host)
            if (address := str(hop._replace(host=host))) != link.get("iwf"):
                link[key] = address
    # Our EVS takes AMR-WB frames, but the campaign does not speak it.
    return link | {"codecs": [name for name in config.codecs.names(side) if name != "EVS"]}


class _Numbers:
    """A few numbers under each route."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper = mapper
        prefixes = [row["prefix"] for row in islice(all_rows(mapper, "routes"), _MOST_ROWS)]
        found = (number for prefix in prefixes for number in self._under(prefix))
        usable = (n for n in found if not mapper.gcrep_by_number(n) and not self._has_row(n))
        self.all = sorted(usable, key=lambda number: not number.startswith(mapper.home_network))

    @staticmethod
    def _under(prefix: str) -> Iterator[str]:
        stem = prefix.rstrip("x")
        if stem.startswith("+"):
            size = len(prefix) if stem != prefix else max(len(stem), _E164_LENGTH)
            for last in "12":
                yield (stem + "5" * size)[: size - 1] + last if size > len(stem) else stem
            return
        for shape in _SHAPES:
            number = stem + (stem[:3] + shape)[len(stem) :]
            if len(stem) >= 3 and number[3] == shape[0] and parse_international(number):
                yield number

    def _has_row(self, number: str) -> bool:
        return self._mapper.tables.subscribers.numbered(number) is not None

    def home(self, number: str) -> str | None:
        route = self._mapper.tables.routes.longest_match(number)
        return route.home if route else None

    def in_gsmr(self, number: str) -> bool:
        return self.home(number) in (None, "gsmr")

    def at_home(self, home: str) -> list[str]:
        return [number for number in dict.fromkeys(self.all) if self.home(number) == home]

    def mapped(self, number: str) -> Mapped | None:
        try:
            return self._mapper.called_to_frmcs(_address(number))
        except Refusal:
            return None

    def presented_as(self, kind: Kind, shape: str = "") -> tuple[str, str]:
        """A number in FRMCS, and what it is mapped to."""
        for number in self.all:
            fits = self.home(number) == "frmcs" and _is_like(number, shape)
            if fits and (mapped := self.mapped(number)) and mapped.kind is kind:
                return number, mapped.uri
        return "", ""


def _is_like(number: str, shape: str) -> bool:
    return not shape or (number[3], number[-2:]) == (shape[0], shape[-2:])


def _address(number: str) -> str:
    return f"sip:{number}@gsmr.invalid;user={'phone' if number.startswith('+') else 'gsmr'}"


def _gsmr_parties(mapper: Mapper, numbers: _Numbers) -> dict[str, str]:
    telephones = [number for number in numbers.at_home("gsmr") if number.startswith("+")]
    subscriber, other, *_ = [*telephones, *_NOT_IN_USE]
    parties = {"subscriber": subscriber, "other_subscriber": other}
    home = mapper.home_network
    codes = [home, *(network.international_code for network in mapper.networks)]
    for key, shape in (
        ("driver", _DRIVER),
        ("controller", _CONTROLLER),
        ("public_address", _PUBLIC_ADDRESS),
    ):
        known = [*numbers.at_home("gsmr"), *(code + shape for code in codes)]
        fitting = (n for n in known if n[0] != "+" and _is_like(n, shape) and numbers.in_gsmr(n))
        # OTDI has no international code, so the driver is at home even if all trains are routed.
        at_home = (n for n in fitting if key != "driver" or n.startswith(home))
        number = _first(at_home) or ("" if key == "controller" else f"{home}254321{shape[-2:]}")
        alias = mapper.alias_for_number(number) if number else None
        rephrased = alias.uri if alias and alias.kind is Kind.FA else ""
        if rephrased or key != "public_address":
            parties |= {key: number, f"{key}_alias": rephrased}
    for row in islice(all_rows(mapper, "subscribers"), _MOST_ROWS):
        user = mapper.tables.subscribers.numbered(row["number"])
        if user and user.kind is Kind.MC_ID and numbers.in_gsmr(user.number):
            parties |= {"mc_id": user.uri, "mc_id_number": user.number}
            break
    centre = mapper.directory.controller(_address(f"{home}1612"))
    if centre and numbers.in_gsmr(centre.number):
        parties["confirmation_centre"] = centre.number
    return parties


def _frmcs_parties(mapper: Mapper, numbers: _Numbers) -> dict[str, str]:
    parties = {"user_id": f"sip:conformance@{mapper.domains.frmcs}"}
    for row in islice(all_rows(mapper, "subscribers"), _MOST_ROWS):
        user = mapper.tables.subscribers.numbered(row["number"])
        reachable = user and user.number[0] == "+" and numbers.home(user.number) == "frmcs"
        if user and reachable and user.kind is Kind.MC_ID:
            parties = {"user_id": user.uri, "user_number": user.number}
            parties["user_mcdata_id"] = user.mcdata_id or ""
            break
    parties["fa164"] = numbers.presented_as(Kind.FA164)[0]
    parties["fa_eirene"] = numbers.presented_as(Kind.FA_EIRENE)[0]
    for key, shape in (("driver", _DRIVER), ("public_address", _PUBLIC_ADDRESS)):
        parties[key], parties[f"{key}_alias"] = numbers.presented_as(Kind.FA, shape)
    code = f"{mapper.home_network}1200"
    controller = mapper.directory.controller(_address(code))
    if controller and (mapped := numbers.mapped(controller.number)):
        parties |= {"short_code": code, "controller": mapped.uri}
    return parties


def _groups(mapper: Mapper) -> dict[str, dict[str, Any]]:
    areas = {network.international_code: "" for network in mapper.networks}
    for row in all_rows(mapper, "areas"):
        code, number = row["international_code"], row["number"]
        if row["kind"] == "group" and code in areas and not areas[code]:
            # A name that stands for several areas would raise them all.
            names = mapper.area_names(GroupCall(code, "50", number, "299"))
            if all(len(mapper.tables.areas.numbers(code, "group", name)) == 1 for name in names):
                areas[code] = number
    home = mapper.home_network
    abroad = _first(code for code, area in areas.items() if code != home and area)
    rows = sorted(key for key, row in mapper.tables.groups.items() if row.mc_group is None)
    voice = [key for key in (*rows, ("50", "299")) if key[0] == "50"]
    wanted = {
        name: (home, [key for key in voice if key[1].startswith(ids)])
        for name, ids in _GROUP_IDS.items()
    }
    wanted["broadcast"] = home, [key for key in rows if key[0] == "51"]
    wanted["foreign"] = abroad, wanted["drivers"][1]
    found = {}
    for name, (code, keys) in wanted.items():
        calls = (GroupCall(code, kind, areas.get(code, ""), group) for kind, group in keys)
        examples = (_group(mapper, c) for c in calls if mapper.is_rec(c) is (name == "rec"))
        if areas.get(code) and (example := next(filter(None, examples), None)):
            found[name] = example
    return found


def _group(mapper: Mapper, call: GroupCall) -> dict[str, Any] | None:
    """None unless its criteria lead back to it."""
    network, kind = mapper.gcrep_for(call), mapper.frmcs_call_type(call)
    names, level = mapper.area_names(call), mapper.group_emlpp(call)
    if not (network and kind) or (level == 0 and not mapper.is_rec(call)):
        return None
    if mapper.place(network, kind, names, broadcast=call.is_broadcast).calls != (call,):
        return None
    return {
        "number": call.number,
        "call_type": kind,
        "areas": list(names),
        "gcrep_id": network.gcrep_mcptt_id,
        "gcrep_number": network.gcrep_number,
        "emlpp": level,
        "requested_priority": mapper.requested_priority(level),
    }
