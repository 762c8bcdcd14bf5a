"""Which areas FRMCS wants in one link, as requests and new criteria come (TS 103 792 6.3.3.5.2)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from iwf.interworking.group.adhoc import AdhocCall
from iwf.interworking.group.agenda import Agenda
from iwf.interworking.group.commands import UnknownAreas
from iwf.interworking.group.policy import Policy
from iwf.interworking.group.vgcs import Member
from iwf.legs.events import Criteria
from iwf.legs.setups import AdhocSetup
from iwf.mapping import GroupCall, Network, Refusal
from iwf.mapping.groups import Basis, Placement

_MOST_EARLIER = 8


class Addressing:
    """The methods that take a request or criteria tell whether `wanted` may have changed."""

    def __init__(self, agenda: Agenda, link: Member, policy: Policy, adhoc: AdhocCall) -> None:
        self.by_gcrep: dict[str, tuple[GroupCall, ...]] = {}
        self._agenda = agenda
        self._link = link
        self._about = link.about
        self._policy = policy
        self._adhoc = adhoc
        self._earlier: tuple[tuple[str, ...], ...] = ()  # what the criteria used to name

    @property
    def wanted(self) -> list[GroupCall]:
        return list(dict.fromkeys(call for calls in self.by_gcrep.values() for call in calls))

    def extend(self, by_gcrep: Mapping[str, Iterable[GroupCall]]) -> None:
        for gcrep, calls in by_gcrep.items():
            self._set(gcrep, [*self.by_gcrep.get(gcrep, ()), *calls])

    def requested(self, gcrep: Network, setup: AdhocSetup) -> bool:
        """A request only ever adds areas."""
        placement = self._place(gcrep, setup)
        if placement is None or not self._adds(gcrep, setup, placement.basis):
            return False
        self.extend({gcrep.gcrep_mcptt_id: placement.calls})
        self._learn(tuple(dict.fromkeys([*self._named, *setup.criteria.areas])))
        if placement.basis is not Basis.CRITERIA:
            by, location = placement.basis.value, setup.location
            self._about.note(self._agenda, "call placed", by=by, location=location)
        return True

    def _adds(self, gcrep: Network, setup: AdhocSetup, basis: Basis) -> bool:
        ours, first = self._about.from_gsmr, gcrep.gcrep_mcptt_id not in self.by_gcrep
        named = setup.criteria.areas
        if basis is Basis.CRITERIA:
            late = not first and named in (self._named, *self._earlier)
            return not (late or (ours and self._is_echo(setup.criteria)))
        if basis is Basis.LOCATION:
            return not ours and (first or not (self._adhoc.setup.location or self._named))
        return first and not (ours and gcrep == self._about.network)

    def revise(self, criteria: Criteria) -> bool:
        """Criteria that name no area, or only unknown ones, say nothing of GSM-R."""
        network, before = self._about.network, self._adhoc.setup
        if before.mc_group:  # its row gives its area
            return False
        if criteria.areas in ((), self._named) or (not self.by_gcrep and self._is_echo(criteria)):
            return False
        placement = self._place(network, replace(before, criteria=criteria))
        if placement is None:
            return False
        here = placement.basis is Basis.CRITERIA
        if not here and (placement.unknown or not self._named_here(before)):
            return False
        self._learn(criteria.areas)
        self._set(network.gcrep_mcptt_id, placement.calls if here else ())
        self._about.note(self._agenda, "criteria changed", areas=";".join(criteria.areas)[:500])
        return True

    @property
    def _named(self) -> tuple[str, ...]:
        return self._adhoc.setup.criteria.areas

    def _named_here(self, setup: AdhocSetup) -> bool:
        placement = self._place(self._about.network, setup)
        return placement is not None and placement.basis is Basis.CRITERIA

    def _is_echo(self, criteria: Criteria) -> bool:
        """A name may stand for more areas than the one that raised the call. An echo adds none."""
        return set(criteria.areas) <= set(self._named)

    def _learn(self, areas: tuple[str, ...]) -> None:
        if areas != self._named:
            self._earlier = (*self._earlier, self._named)[-_MOST_EARLIER:]
            self._adhoc.learn_areas(areas)

    def _set(self, gcrep: str, calls: Iterable[GroupCall]) -> None:
        areas = dict.fromkeys(call.area for call in calls)
        self.by_gcrep[gcrep] = tuple(replace(self._about.family, area=area) for area in areas)

    def _place(self, gcrep: Network, setup: AdhocSetup) -> Placement | None:
        criteria = replace(setup.criteria, call_type=self._adhoc.setup.criteria.call_type)
        try:
            placement = self._policy.place(gcrep, replace(setup, criteria=criteria))
        except Refusal as refusal:
            self._about.note(self._agenda, "criteria ignored", "error", why=refusal.detail)
            return None
        if placement.unknown:
            self._agenda.do(UnknownAreas(self._link, placement.unknown))
        return placement
