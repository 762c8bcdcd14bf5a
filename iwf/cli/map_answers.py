"""What `iwf map` says of a called address, of criteria and of a CT5 number."""

import re
from dataclasses import dataclass, field

from iwf.base.side import Side
from iwf.legs.events import Criteria
from iwf.mapping import GroupCall, Mapper, Network, Refusal
from iwf.mapping.groups import Basis
from iwf.mapping.tables import REC, Position
from iwf.mcx.wire import criteria as wire

_CRITERIA = re.compile(r"\s*FRMCS[\s_]*[A-Za-z _]+=", re.IGNORECASE)


@dataclass
class Answer:
    lines: list[str]  # the result, which a refusal begins with its status
    ok: bool = True
    explanation: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # for standard error
    result: str = ""  # to compare with an expected one, if that is not the first line

    def __post_init__(self) -> None:
        self.result = self.result or self.lines[0]


def _refused(status: int, phrase: str, detail: str) -> Answer:
    return Answer([str(Refusal(status, phrase, detail))], ok=False)


def is_criteria(text: str) -> bool:
    return _CRITERIA.match(text) is not None


@dataclass(frozen=True)
class Asker:
    mapper: Mapper
    max_areas: int
    gcrep: Network | None = None
    location: Position | None = None

    def answer(self, side: Side, address: str) -> Answer:
        """A CT5 number that no route takes to FRMCS can only be meant as a call from GSM-R."""
        if is_criteria(address):
            return self.of_criteria(address)
        is_group = side is Side.GSMR and self.mapper.inviting_group(address)
        if is_group and self.mapper.directory.home_of(address) is None:
            return self.of_ct5(address)
        return self.of_address(side, address)

    def of_address(self, side: Side, address: str) -> Answer:
        mapper, remarks = self.mapper, []
        if side is Side.GSMR and (controller := mapper.directory.controller(address)):
            remarks.append(controller.rule)
            address = controller.number
            if mapper.directory.home_of(address) in (None, "gsmr"):
                side = Side.FRMCS  # it goes on in GSM-R, as a call from there would
        try:
            mapped = (mapper.called_to_frmcs if side is Side.GSMR else mapper.called_to_gsmr)(
                address
            )
        except Refusal as refusal:
            return Answer([str(refusal)], ok=False, remarks=remarks)
        explanation = [f"Type:   {mapped.kind.value}"]
        if words := mapper.describe_number(address if side is Side.GSMR else mapped.uri):
            explanation.append(f"Number: {words}")
        explanation.append(f"Rule:   {mapped.rule}")
        if side is Side.GSMR and mapper.directory.home_of(address) == "either":
            explanation.append("Else:   If nobody holds it in FRMCS, the call goes on in GSM-R.")
        return Answer([mapped.uri], explanation=explanation, remarks=remarks)

    def of_ct5(self, number: str) -> Answer:
        """What FRMCS is asked for when that group call begins in GSM-R."""
        mapper = self.mapper
        call = mapper.group_call(number, self.gcrep)
        if call is None:
            return _refused(404, "Not Found", "a call to the GCRep needs a CT5 number in From")
        network = mapper.gcrep_for(call) or self.gcrep
        if network is None:
            return _refused(404, "Not Found", f"network {call.international_code} has no GCRep")
        call_type = mapper.frmcs_call_type(call)
        if call_type is None:
            group = f"{call.call_type}/{call.group_id}"
            return _refused(404, "Not Found", f"no row in groups for call type and group {group}")
        mc_group, names = mapper.mc_group(call), mapper.area_names(call)
        result = mc_group.uri if mc_group else wire.write(Criteria(call_type, names))
        answer = Answer([result, self._described(call, network)])
        if not mc_group and names == (call.area,):
            answer.remarks.append(
                f"Area {call.area} has no row in areas, so it goes by its digits."
            )
        return answer

    def of_criteria(self, text: str) -> Answer:
        """The GSM-R calls that FRMCS raises with them, through the GCReps that have the areas."""
        mapper, criteria = self.mapper, wire.read(text)
        call_type = criteria.call_type or REC  # as in an alert
        networks = [self.gcrep] if self.gcrep else self._first_gcreps()
        placed = [mapper.place(each, call_type, criteria.areas, self.location) for each in networks]
        found = [each for each in placed if each.basis is not Basis.DEFAULT] or placed[:1]
        count = max(len(set(criteria.areas)), *(len(each.calls) for each in found))
        if count > self.max_areas:
            detail = f"the call has {count} areas, and calls.max_areas is {self.max_areas}"
            return _refused(403, "Forbidden", detail)
        calls = [(call, each.basis) for each in found for call in each.calls]
        if calls:
            lines = [
                f"{self._described(call, mapper.gcrep_for(call) or networks[0])}, by {basis.value}"
                for call, basis in calls
            ]
            answer = Answer(lines, result=" ".join(call.number for call, _ in calls))
        elif not mapper.group_calls(networks[0], call_type, ["00000"]):
            answer = _refused(404, "Not Found", f"no row in groups has the call type {call_type}")
        else:
            gcrep = networks[0].gcrep_mcptt_id
            answer = _refused(
                404, "Not Found", f"no area is found, and {gcrep} has no default_area"
            )
        for name in placed[0].unknown:
            answer.ok = False
            answer.remarks.append(f"No network has an area called {name}, so it is not reached.")
        return answer

    def _first_gcreps(self) -> list[Network]:
        """One for each network, beginning with the home network's."""
        mapper = self.mapper
        codes = [mapper.home_network, *(row.international_code for row in mapper.networks)]
        return list(filter(None, map(mapper.network, dict.fromkeys(codes))))

    def _described(self, call: GroupCall, network: Network) -> str:
        mapper = self.mapper
        kind = "REC" if mapper.is_rec(call) else "broadcast" if call.is_broadcast else "group call"
        names = "; ".join(mapper.area_names(call))
        return (
            f"{call.number}  {kind} at level {mapper.group_emlpp(call)} in area {call.area} "
            f"({names}), through {network.gcrep_mcptt_id}"
        )
