"""Routing and identity mapping between GSM-R and FRMCS (TS 103 792 6.3)."""

from collections.abc import Sequence

from iwf.mapping.address import Address, number_uri, shown
from iwf.mapping.borders import NO_BORDERS, Borders, domain_of
from iwf.mapping.directory import Directory
from iwf.mapping.eirene import OTDI_DIGITS, parse_international
from iwf.mapping.groups import GroupCall, GroupMapper
from iwf.mapping.numbers import DialPlan, is_digits, without_separators
from iwf.mapping.priorities import Levels
from iwf.mapping.rephrase import Rephraser
from iwf.mapping.result import Kind, Mapped, Refusal
from iwf.mapping.routes import Route
from iwf.mapping.settings import Domains, MappingSettings
from iwf.mapping.tables import LOWEST_EMLPP, Network, Tables
from iwf.mapping.trains import padded


def _not_found(detail: str) -> Refusal:
    return Refusal(404, "Not Found", detail)


def _numeric_alias(number: str, domain: str, why: str) -> Mapped:
    kind = Kind.FA164 if number.startswith("+") else Kind.FA_EIRENE
    return Mapped(number_uri(number, domain), kind, f"{why}, so it becomes {kind.value}.")


def _sip_r(number: str, domain: str, why: str) -> Mapped:
    kind = Kind.E164 if number.startswith("+") else Kind.EIRENE
    return Mapped(number_uri(number, domain), kind, f"{why}.")


class Mapper(GroupMapper):
    """Every decision that rests on the operator's tables. `load_mapper` makes one.

    An address is a sip:, sips: or tel: URI without angle brackets, or a bare number.
    """

    def __init__(
        self,
        domains: Domains,
        settings: MappingSettings,
        plan: DialPlan,
        tables: Tables,
        rephraser: Rephraser,
        notes: Sequence[str],
        borders: Borders = NO_BORDERS,
        directory: Directory | None = None,
    ) -> None:
        super().__init__(domains, plan, tables)
        self.notes = tuple(notes)  # what was restored or assumed in reading the tables
        self.directory = directory or Directory(plan, tables, {})
        self.settings = settings
        self.rephraser = rephraser
        self.borders = borders
        self._levels = Levels(tables.priorities, tables.groups.values())

    @property
    def row_counts(self) -> dict[str, int]:
        return {
            "networks": len(self.networks),
            "routes": len(self.tables.routes.by_prefix),
            "subscribers": len(self.tables.subscribers),
            "areas": len(self.tables.areas),
            "groups": len(self.tables.groups),
            "controllers": self.directory.controller_rows,
        }

    @property
    def lean(self) -> bool:
        """Whether the routes and the subscribers are still to come.

        Until then group calls are mapped in full, but for a caller's row in subscribers. No user
        can be called.
        """
        return self.tables.lean

    def complete(self, whole: "Mapper") -> None:
        """Makes a lean mapper the whole one's equal, for the calls that already hold it."""
        assert self.lean
        vars(self).update(vars(whole))

    def _require_whole(self) -> None:
        if self.lean:
            detail = "the IWF has just started, and is still loading routes and subscribers"
            raise Refusal(503, "Service Unavailable", detail)

    # From GSM-R

    def called_to_frmcs(self, address: str) -> Mapped:
        """6.3.2.1 and table 6.3.3.2.1-1."""
        number = self._number(address)
        if network := self._by_number.get(number):
            why = f"{number} is the GCRep of network {network.international_code}."
            return Mapped(network.gcrep_mcptt_id, Kind.MC_ID, why)
        self._require_whole()
        route = self.tables.routes.longest_match(number)
        if route is None:
            raise _not_found(f"no route matches {number}")
        if route.home == "forbidden":
            detail = f"route {route.prefix} forbids interworking for {number}"
            raise Refusal(403, "MCX Interworking Forbidden", detail)
        if route.home == "gsmr":
            raise _not_found(f"route {route.prefix} says that {number} is not an FRMCS entity")
        return self._frmcs_entity(number, route)

    def calling_to_frmcs(self, address: str) -> Mapped:
        """Table 6.3.3.2.1-2."""
        caller = Address.parse(address)
        number = self.plan.normalise(caller)
        if number is None and self.plan.ambiguity(caller):  # no reason to lose the call
            digits = without_separators(caller.user)
            return _numeric_alias(digits, self.domains.iwf, f"{digits} is ambiguous and is kept")
        if number is None:
            raise Refusal(403, "Forbidden", f"the caller is not a number: {shown(address)}")
        return _numeric_alias(number, self.domains.iwf, f"{number} calls from GSM-R")

    def connected_to_frmcs(self, address: str) -> Mapped:
        """Table 6.3.3.2.2-2."""
        number = self._number(address)
        return _numeric_alias(number, self.domains.iwf, f"{number} answered in GSM-R")

    def generic_to_frmcs(self, address: str) -> Mapped:
        """6.3.3.1.1, for an address that may belong to either side."""
        self._require_whole()
        number = self._number(address)
        if route := self._route_to_frmcs(number):
            return self._frmcs_entity(number, route)
        return _numeric_alias(number, self.domains.iwf, f"{number} has no route to FRMCS")

    def for_mcdata(self, called: Mapped) -> Mapped:
        """The recipient of a text. A user's MCData ID may differ from the MCPTT ID (6.1)."""
        row = self.tables.subscribers.identified(Address.parse(called.uri))
        if row is None or row.mcdata_id is None:
            return called
        return Mapped(row.mcdata_id, Kind.MC_ID, f"{called.rule} The row has an mcdata_id.")

    def number_in(self, address: str) -> str | None:
        """Equal for two spellings of one GSM-R address, whatever their domains."""
        return self.plan.normalise(Address.parse(address))

    def _number(self, address: str) -> str:
        number = self.plan.normalise(Address.parse(address))
        if number is None and (both := self.plan.ambiguity(Address.parse(address))):
            raise _not_found(f"ambiguous number: {shown(address)} {both}")
        if number is None:
            raise _not_found(f"not an E.164 or EIRENE number: {shown(address)}")
        return number

    def _route_to_frmcs(self, number: str) -> Route | None:
        route = self.tables.routes.longest_match(number)
        return route if route and route.home in ("frmcs", "either") else None

    def _frmcs_entity(self, number: str, route: Route) -> Mapped:
        why = f"{number} matches route {route.prefix} ({route.present_as})"
        if row := self.tables.subscribers.numbered(number):
            return Mapped(row.uri, row.kind, f"{why} and has a row in subscribers.")
        if route.present_as == "mc_id":
            raise _not_found(f"{why} but has no row in subscribers")
        domain = domain_of(number, self.borders.frmcs, self.domains.frmcs)
        if route.present_as == "fa164":
            return _numeric_alias(number, domain, why)
        if number.startswith("+"):
            return _numeric_alias(number, domain, f"{why} but no row in subscribers")
        if route.present_as == "fa":
            return self._rephrased(number, domain, why)
        return _numeric_alias(number, domain, why)

    def _rephrased(self, number: str, domain: str, why: str) -> Mapped:
        alias, reason = self.rephraser.to_alias(number, domain)
        if alias is None:
            return _numeric_alias(number, domain, f"{why}, but {reason}")
        row = self.tables.subscribers.identified(Address.parse(alias))
        if row and padded(row.number) != padded(number):
            return _numeric_alias(number, domain, f"{why}, but {alias} is {row.number}'s alias")
        return Mapped(alias, Kind.FA, f"{why} and is rephrased by {reason}.")

    # From FRMCS

    def called_to_gsmr(self, uri: str) -> Mapped:
        """Table 6.3.3.2.2-1."""
        if self.gcrep_by_id(uri):
            raise _not_found(f"{shown(uri)} is a GCRep, which only a group call can invite")
        self._require_whole()
        number, why = self._resolve(uri)
        return _sip_r(number, self.gsmr_domain(number), why)

    def gsmr_domain(self, number: str) -> str:
        """That of the network which has the number (6.3.3.2.2)."""
        return domain_of(number, self.borders.gsmr, self.domains.gsmr)

    def group_uri(self, call: GroupCall) -> str:
        return number_uri(call.number, self.gsmr_domain(call.number))

    def calling_to_gsmr(self, uri: str | None) -> Mapped:
        """Table 6.3.3.2.2-1. A caller with no number still gets through."""
        number, why = self._find(Address.parse(uri or "")) or (
            self.settings.default_caller,
            "The caller has no row in subscribers, so default_caller stands in",
        )
        return _sip_r(number, self.domains.ims, why)

    def connected_to_gsmr(self, uri: str) -> Mapped:
        """Table 6.3.3.2.1-3."""
        number, why = self._resolve(uri)
        return _sip_r(number, self.domains.ims, why)

    def generic_to_gsmr(self, uri: str) -> Mapped:
        """6.3.3.1.2, which gives the IMS domain to the entities of both sides."""
        self._require_whole()
        number, why = self._resolve(uri)
        return _sip_r(number, self.domains.ims, why)

    def frmcs_group(self, uri: str) -> GroupCall | None:
        """The CT5 number of an FRMCS group (6.3.3.4.1). An ID that a server makes up has none."""
        found = self._find(Address.parse(uri))
        return self.group_call(found[0]) if found else None

    def is_gsmr_entity(self, uri: str) -> bool:
        address = Address.parse(uri)
        if self._in_iwf_domain(address):
            return True
        found = self._find(address)
        return found is not None and self._route_to_frmcs(found[0]) is None

    def _in_iwf_domain(self, address: Address) -> bool:
        iwf, systems = self.domains.iwf, (self.domains.frmcs, *self.borders.partners)
        # One domain may lie within another; the closer one counts.
        return address.within(iwf) and not any(
            address.within(d) and len(d) > len(iwf) for d in systems
        )

    def _resolve(self, uri: str) -> tuple[str, str]:
        found = self._find(Address.parse(uri))
        if found is None and (both := self.plan.ambiguity(Address.parse(uri))):
            raise _not_found(f"no row in subscribers has {shown(uri)}, which {both}")
        if found is None:
            raise _not_found(f"no row in subscribers and no rule gives a number for {shown(uri)}")
        return found

    def _find(self, address: Address) -> tuple[str, str] | None:
        """The number of an IWF-1 identity, and why."""
        if row := self.tables.subscribers.identified(address):
            return self.plan.padded(row.number), f"{row.uri} has a row in subscribers"
        if network := self._by_id.get(address.key):
            return network.gcrep_number, f"It is a GCRep of network {network.international_code}"
        if found := self.rephraser.to_number(address):
            return found[0], f"The alias is rephrased as {found[0]} by {found[1]}"
        if self._is_numeric_alias(address) and (number := self.plan.normalise(address)):
            kind = Kind.FA164 if number.startswith("+") else Kind.FA_EIRENE
            return number, f"{kind.value} keeps its number, {number}, and changes its domain"
        return None

    def _is_numeric_alias(self, address: Address) -> bool:
        """An MC service ID such as sip:4711@... is a name, though it is made of digits."""
        return (
            address.user_parameter in ("phone", "gsmr")
            or not address.host
            or address.user.startswith("+")
            or self._in_iwf_domain(address)
            or self.plan.is_international(address.user)
        )

    # Presentation of functional numbers (6.3.3.4.1)

    def alias_for_number(
        self, digits: str, *, national: bool = False, network: Network | None = None
    ) -> Mapped | None:
        """The alias of a GSM-R party, from a PFN or, with `national`, from OTDI.

        OTDI has no international code: it gets that of `network`, else the home network's.
        """
        if not national:
            number = self.plan.functional(digits)
        elif is_digits(digits) and 0 < len(digits.lstrip("0")) <= OTDI_DIGITS:
            code = network.international_code if network else self.plan.home_network
            number = self.plan.padded(code + digits.lstrip("0"))
        else:
            number = None
        if number is None:
            return None
        why = f"{number} is a GSM-R party's functional number"
        row = self.tables.subscribers.numbered(number)
        if row and row.kind is not Kind.MC_ID:
            return Mapped(row.uri, row.kind, f"{why} and has a row in subscribers.")
        if self.settings.functional_numbers == "fa":
            return self._rephrased(number, self.domains.iwf, why)
        return _numeric_alias(number, self.domains.iwf, why)

    def number_for_alias(self, uri: str) -> str | None:
        """The international digits for a PFN. A telephone number is not a functional number."""
        address = Address.parse(uri)
        if address.user_parameter == "gsmr" and (
            number := self.plan.functional(without_separators(address.user))
        ):
            return number
        found = self._find(address)
        if found and found[0].startswith("+"):  # a row may add a telephone number to an alias
            found = self.rephraser.to_number(address)
        return found[0] if found else None

    def describe_number(self, address: str) -> str | None:
        """An EIRENE number in words, with the operator's labels and area names."""
        number = parse_international(self.plan.normalise(Address.parse(address)) or "")
        return self.rephraser.describe(number) if number else None

    # Priorities

    def requested_priority(self, emlpp: int) -> int:
        """The <user-requested-priority> of an eMLPP level."""
        table = self.tables.priorities.to_frmcs
        return table.get(emlpp, table[LOWEST_EMLPP])

    def emlpp(self, requested: int | None, call_type: str | None = None) -> int:
        """The level of a <user-requested-priority>, else of its category, else of the call type."""
        return self._levels.of(requested, call_type)
