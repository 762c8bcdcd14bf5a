"""The users and groups of the simulated networks, chosen from the user's own tables.

A test case names one as ${role}. Each role's docstring says what the tables need for it.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

from iwf.config import Config
from iwf.lab.inventory import areas_of, groups_of, place_in, routes_of, subscribers_on
from iwf.lab.numbers import numbers_on
from iwf.mapping import GroupCall, Kind, Refusal
from iwf.mapping.directory import PRIMARY_CONTROLLER, Whereabouts
from iwf.mapping.eirene import BROADCAST_CALL, GROUP_CALL, SHUNTING_EMERGENCY
from iwf.mapping.groups import Member
from iwf.mapping.tables import HIGHEST_EMLPP, REC, AreaKey

ROLES: dict[str, Callable[["Cast"], str | None]] = {}
_USERS = ("cab", "desk.1", "desk.2")  # for tables with fewer subscribers
_CONFIRMATION = "1612"


class LackingError(Exception):
    """The configuration has nothing for a role. The text says what it would need."""


def _role(find: Callable[["Cast"], str | None]) -> Callable[["Cast"], str | None]:
    ROLES[find.__name__] = find
    return find


class Cast:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._mapper = config.mapper
        self._home = config.mapper.home_network

    def __getitem__(self, role: str) -> str:
        """Raises LackingError."""
        with contextlib.suppress(Refusal, IndexError):
            if found := ROLES[role](self):
                return found
        need = (ROLES[role].__doc__ or role).rstrip(".")
        raise LackingError(f"the tables have nothing for ${{{role}}}: {need[0].lower()}{need[1:]}")

    # Those whom every simulated network has

    @cached_property
    def frmcs_users(self) -> tuple[str, ...]:
        """A cab and two desks."""
        domain = self._mapper.domains.frmcs
        made_up = [f"sip:{name}@{domain}" for name in _USERS[len(self._subscribers) :]]
        return (*(uri for uri, _ in self._subscribers), *made_up)

    @cached_property
    def gsmr_users(self) -> tuple[str, ...]:
        """The telephone numbers of two mobiles."""
        numbers = (n for n in self._numbers("gsmr", "+") if n.startswith("+"))
        near = self._config.settings.mapping.default_caller[:-5]
        return tuple(
            islice(dict.fromkeys([*islice(numbers, 2), f"{near}77701", f"{near}77702"]), 2)
        )

    @property
    def service_centre(self) -> str:
        return self._config.settings.gsmr.sms.service_centre or f"{self.gsmr_users[0][:-1]}0"

    # Users

    @_role
    def gsmr_mobile(self) -> str:
        """The telephone number of a GSM-R mobile."""
        return self.gsmr_users[0]

    @_role
    def gsmr_mobile_2(self) -> str:
        """The telephone number of another GSM-R mobile."""
        return self.gsmr_users[1]

    @_role
    def gsmr_driver(self) -> str:
        """The functional number of the leading driver of train 12345."""
        return self._driver_of("12345")

    @_role
    def gsmr_controller(self) -> str:
        """The functional number of a primary controller."""
        locations = areas_of(self._mapper).locations
        area = next((number for code, number in locations if code == self._home), "00001")
        return f"{self._home}7{area}01"

    @_role
    def foreign_controller(self) -> str:
        """The functional number of a controller in another GSM-R network."""
        borders = self._config.settings.gsmr.borders.values()
        codes = [p for border in borders for p in border.prefixes if len(p) == 3 and p[0] != "+"]
        return f"{next(code for code in (*codes, '031', '041') if code != self._home)}71234501"

    @_role
    def foreign_domain(self) -> str:
        """The domain of that network."""
        return self._mapper.gsmr_domain(self.foreign_controller() or "")

    @_role
    def frmcs_cab(self) -> str:
        """The MC service ID of an FRMCS user, who holds every functional alias."""
        return self.frmcs_users[0]

    @_role
    def frmcs_desk(self) -> str:
        """The number of a second subscriber whom a route leads to."""
        return self._subscribers[1][1]

    @_role
    def frmcs_desk_id(self) -> str:
        """The MC service ID of a second FRMCS user."""
        return self.frmcs_users[1]

    @_role
    def frmcs_desk_2(self) -> str:
        """The number of a third subscriber whom a route leads to."""
        return self._subscribers[2][1]

    @_role
    def frmcs_desk_2_id(self) -> str:
        """The MC service ID of a third FRMCS user."""
        return self.frmcs_users[2]

    @_role
    def frmcs_driver(self) -> str:
        """A number whose route leads to FRMCS, if possible that of a train's driver."""
        numbers = self._numbers("frmcs", f"{self._home}2")
        # Tables in which no call can reach FRMCS must fail, and not be skipped.
        return next(filter(self._crosses, islice(numbers, 100)), self._driver_of("311"))

    @_role
    def frmcs_driver_alias(self) -> str | None:
        """The functional alias of the leading driver of train 311."""
        alias = self._mapper.alias_for_number(self._driver_of("311"))
        return alias.uri if alias else None

    @_role
    def frmcs_driver_number(self) -> str:
        """The functional number of the leading driver of train 311."""
        return self._driver_of("311")

    @_role
    def lettered_alias(self) -> str | None:
        """The alias of the driver of train IC1234, where the rules take letters."""
        alias = self._mapper.alias_for_number(number := self._driver_of("1234"))
        if alias is None or alias.kind is not Kind.FA:
            return None
        lettered = alias.uri.replace("1234", "IC1234", 1)
        return lettered if self._mapper.number_for_alias(lettered) == number else None

    @_role
    def lettered_number(self) -> str:
        """The functional number of the leading driver of train 1234."""
        return self._driver_of("1234")

    @_role
    def roaming_driver(self) -> str | None:
        """A number on a route whose home is either."""
        return next(self._numbers("either"), None)

    @_role
    def forbidden(self) -> str | None:
        """A number on a route that is forbidden."""
        return next(self._numbers("forbidden"), None)

    @_role
    def local_controller(self) -> str | None:
        """The FRMCS controller whom short code 1200 reaches from ${place}, in a private call."""
        if self._config.settings.calls.controller_call != "private":
            return None
        where = Whereabouts(place_in(self._mapper, self._placed[0]))
        found = self._mapper.directory.controller(PRIMARY_CONTROLLER, where)
        return self._mapper.called_to_frmcs(found.number).uri if found else None

    @_role
    def confirmation_centre(self) -> str | None:
        """The GSM-R number that short code 1612 leads to."""
        found = self._mapper.directory.controller(_CONFIRMATION)
        return found.number if found and not self._crosses(found.number) else None

    @_role
    def emergency_priority(self) -> str | None:
        """An FRMCS priority in a sub-category of the one that eMLPP level 0 has."""
        priority = self._mapper.requested_priority(HIGHEST_EMLPP) + 1
        return str(priority) if self._mapper.emlpp(priority) == HIGHEST_EMLPP else None

    # Networks, areas and groups

    @_role
    def home(self) -> str:
        """The international code of the home network."""
        return self._home

    @_role
    def area(self) -> str:
        """The name of a group call area of the home network."""
        return self._name(self._areas[0])

    @_role
    def area_2(self) -> str:
        """The name of a second group call area of the home network."""
        return self._name(self._areas[1])

    @_role
    def place(self) -> str:
        """A position in the polygon of one group call area, and of no other."""
        return ", ".join(map(str, place_in(self._mapper, self._placed[0]) or ()))

    @_role
    def number_of_place(self) -> str:
        """The five digits of the area that ${place} is in."""
        return self._placed[0][1]

    @_role
    def rec(self) -> str:
        """The number of the REC in ${area}."""
        network = self._mapper.network(self._home)
        calls = self._mapper.group_calls(network, REC, [self._areas[0][1]]) if network else []
        return calls[0].number

    @_role
    def group(self) -> str:
        """The number of a group call in ${area} that is no emergency."""
        return self._groups(GROUP_CALL)[0].number

    @_role
    def broadcast(self) -> str:
        """The number of a broadcast call in ${area}."""
        return self._groups(BROADCAST_CALL)[0].number

    @_role
    def shunting_rec(self) -> str | None:
        """The number of the shunting emergency call at ${place}, with a call type of its own."""
        code, area = self._placed[0]
        call = GroupCall(code, GROUP_CALL, area, SHUNTING_EMERGENCY)
        return call.number if self._mapper.frmcs_call_type(call) != REC else None

    @_role
    def shunting_type(self) -> str | None:
        """The FRMCS call type of the shunting emergency call, if it has its own."""
        found = self._mapper.frmcs_call_type(GroupCall("", GROUP_CALL, "", SHUNTING_EMERGENCY))
        return found if found != REC else None

    @_role
    def mc_group(self) -> str:
        """A pre-arranged group of FRMCS that a row in groups links."""
        return self._members[0].group.uri

    @_role
    def mc_group_number(self) -> str:
        """The number of the GSM-R group call that is linked to a pre-arranged group."""
        return self._members[0].call.number

    # What the roles are chosen from

    @cached_property
    def _subscribers(self) -> list[tuple[str, str]]:
        found: dict[str, str] = {}
        for route in routes_of(self._mapper):
            for row in islice(subscribers_on(self._mapper, route), 100 * (route.home == "frmcs")):
                if self._crosses(row.number):
                    found[row.uri] = row.number
                if len(found) == len(_USERS):
                    return list(found.items())
        return list(found.items())

    @cached_property
    def _areas(self) -> list[AreaKey]:
        return [key for key in areas_of(self._mapper).names if key[0] == self._home]

    @cached_property
    def _placed(self) -> list[AreaKey]:
        """Not the default area if there is a choice, as a call gets there with no position."""
        defaults = {area for network in self._mapper.networks for area in network.default_areas}
        areas = sorted(self._areas, key=lambda key: key[1] in defaults)
        return list(islice((key for key in areas if place_in(self._mapper, key)), 1))

    @property
    def _members(self) -> list[Member]:
        members = (each for each in self._mapper.members if not each.group.is_chat)
        return [each for each in members if not self._mapper.is_rec(each.call)]

    def _driver_of(self, train: str) -> str:
        return self._mapper.plan.padded(f"{self._home}2{train:0>5}01")

    def _name(self, area: AreaKey) -> str:
        return areas_of(self._mapper).names[area][0]

    def _groups(self, call_type: str) -> list[GroupCall]:
        code, area = self._areas[0]
        keys = sorted(key for key in groups_of(self._mapper) if key[0] == call_type)
        calls = (GroupCall(code, call_type, area, group_id) for _, group_id in keys)
        return [call for call in calls if not self._mapper.is_rec(call)]

    def _numbers(self, home: str, preferred: str = "") -> Iterator[str]:
        routes = [route for route in routes_of(self._mapper) if route.home == home]
        for route in sorted(routes, key=lambda route: not route.prefix.startswith(preferred)):
            yield from islice(numbers_on(self._mapper, route), 2)

    def _crosses(self, number: str) -> bool:
        try:
            self._mapper.called_to_frmcs(number)
        except Refusal:
            return False
        return True
