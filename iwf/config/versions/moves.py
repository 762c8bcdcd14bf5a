"""The smallest change that gives one train or one user another home."""

import re
from dataclasses import replace

from iwf.config.versions.plans import Json
from iwf.mapping import Mapper
from iwf.mapping.cells import NumberReader
from iwf.mapping.change import Change
from iwf.mapping.routes import TO_FRMCS, Route, route_key
from iwf.mapping.schema import Cells
from iwf.mapping.trains import train_route


def move(mapper: Mapper, to: str, train: str, network: str, number: str, mc_id: str) -> Json:
    """A body for PATCH. Raises ValueError."""
    train, network, mc_id = train.strip(), network.strip(), mc_id.strip()
    if bool(train) == bool(number) or (mc_id if train else network):
        raise ValueError("name a train with its network, or a user's number with the MC service ID")
    change = _train(mapper, to, train, network) if train else _user(mapper, to, number, mc_id)
    return change.to_json()


def _train(mapper: Mapper, to: str, train: str, network: str) -> Change:
    code = network.zfill(3) if network else mapper.home_network
    if not re.fullmatch("[0-9]{1,8}", train):
        raise ValueError(f"train {train!r} is not a number of up to eight digits")
    if mapper.network(code) is None:
        raise ValueError(f"network {code!r} has no row in networks")
    prefix = train_route(mapper.plan.widths, code, train)
    own, wider = _routes(mapper, prefix, prefix.replace("xx", "01"))
    forms = [route.present_as for route in (own, wider) if route and route.home in TO_FRMCS]
    form = next((form for form in forms if form.startswith("fa")), "fa")
    inherits = (wider.home if wider else "gsmr") == to and (
        not wider or wider.present_as != "mc_id"
    )
    return _routed(Route(prefix, to, form if to in TO_FRMCS else ""), own, inherits)


def _user(mapper: Mapper, to: str, written: str, mc_id: str) -> Change:
    if to == "either":
        raise ValueError("a user has one home, frmcs or gsmr; only a train can have either")
    try:
        number = NumberReader(mapper.plan, mapper.tables.routes.by_prefix).read(written)[0]
    except ValueError as error:
        raise ValueError(f"number {written!r} {error}") from None
    row = mapper.tables.subscribers.numbered(number)
    own, wider = _routes(mapper, number, number)
    if to == "gsmr":  # under an mc_id route, a number with no row stays in GSM-R
        inherits = wider is None or wider.outcome in (("gsmr", ""), ("frmcs", "mc_id"))
        change = _routed(Route(number, to, ""), own, inherits)
        gone = {"subscribers": [{"mc_id": row.uri}]} if row else {}
        return replace(change, delete={**change.delete, **gone})
    if not (row or mc_id):
        raise ValueError(f"{number} has no row in subscribers, so give the user's MC service ID")
    change = _routed(Route(number, to, "mc_id"), own, bool(wider and wider.home == to))
    if not mc_id or (row and row.uri == mc_id):
        return change
    return replace(change, put={**change.put, "subscribers": [{"mc_id": mc_id, "number": number}]})


def _routes(mapper: Mapper, prefix: str, number: str) -> tuple[Route | None, Route | None]:
    """The route with that prefix, and the one that would decide for the number without it."""
    routes = mapper.tables.routes.copy()
    return routes.by_prefix.pop(route_key(prefix), None), routes.longest_match(number)


def _routed(wanted: Route, own: Route | None, inherits: bool) -> Change:
    """`inherits` says that the wider routes give the wanted home."""
    if inherits:
        return Change(delete={"routes": [{"prefix": own.prefix}]} if own else {})
    if own and own.outcome == wanted.outcome:
        return Change()
    row: Cells = {"prefix": wanted.prefix, "home": wanted.home, "present_as": wanted.present_as}
    return Change(put={"routes": [row]})
