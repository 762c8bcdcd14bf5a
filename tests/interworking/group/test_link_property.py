"""A REC in two overlapping areas, under any order of set-up, echo, floor events, loss and end."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from structlog.testing import capture_logs

from iwf.interworking.group.endings import Farewell
from iwf.interworking.group.vgcs import VgcsCall
from iwf.lab.frmcs import CAB, criteria_for
from iwf.lab.speech import synthetic
from iwf.mcx.wire import criteria
from tests.interworking.rig import DESK, GCREP, MCPTT, MGCF, WEST, YARD, Rig

AREAS = {WEST: "West-Junction", YARD: "West-Yard"}
numbers = st.sampled_from(list(AREAS))
names = st.lists(st.sampled_from(list(AREAS.values())), min_size=1, unique=True)
picks = st.integers(0, 3)
pauses = st.sampled_from([0, 0, 0.001, 0.002, 0.02, 0.2, 0.6, 1.5, 6, 20])
WORD = synthetic(0.2)


def pick(items, index):
    return [items[index % len(items)]] if items else []


def areas_of(group):
    names = criteria.read(group.info.criteria).areas
    return {number for number, name in AREAS.items() if name in names}


class Links(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.logging = capture_logs()
        self.logs = self.logging.__enter__()
        self.lab = lab = Rig()
        self.raised_in_gsmr = self.raised_in_frmcs = self.faults = 0
        self.real_ends = 0
        self.named = {}  # every area that a group's criteria have named
        self.may_kill = set()  # group ID and area, where a user has ended that group there
        self.may_cancel = set()  # the groups that had an area when a user ended its call
        self.kills = []  # the area, the group IDs of its last link, and whether those allowed it
        self.detach = detach = VgcsCall.detach

        def spy(vgcs, link, farewell, *more):
            if farewell is Farewell.KILL and vgcs.links == [link] and vgcs.dispatcher.leg:
                number, groups = vgcs.call.number, link.adhoc.groups
                allowed = any((group, number) in self.may_kill for group in groups)
                self.kills.append((number, groups, allowed))
            detach(vgcs, link, farewell, *more)

        VgcsCall.detach = spy
        lab.frmcs.switches.answer_delay = 0.01
        self.theirs = []  # the groups that FRMCS users have raised
        self.ended = set()  # groups and GSM-R calls that a user has ended

    @initialize(
        gsmr_echo=st.booleans(),
        frmcs_echo=st.booleans(),
        renames=st.booleans(),
        begun=st.sampled_from([None, "FRMCS", "GSM-R"]),
    )
    def configure(self, gsmr_echo, frmcs_echo, renames, begun):
        frmcs, make = self.lab.frmcs, self.lab.frmcs._group
        self.lab.gsmr.switches.echo, frmcs.switches.echo = gsmr_echo, frmcs_echo

        def group_of(info):
            group = make(replace(info, calling_user_id=CAB) if renames else info)
            self.named[group] = areas_of(group)
            return group

        frmcs._group = group_of
        if begun == "FRMCS":
            self.raise_in_frmcs(list(AREAS.values()), True, True, 1)
        elif begun == "GSM-R":
            self.raise_in_gsmr(WEST, DESK, 1)

    @property
    def groups(self):
        return [group for group in self.lab.frmcs.groups if group.calling or group.alerting]

    @property
    def group_calls(self):
        return [vgcs for vgcs in self.lab.gsmr.group_calls if not vgcs.over]

    @rule(number=numbers, caller=st.sampled_from(["+4317700001", DESK]), pause=pauses)
    def raise_in_gsmr(self, number, caller, pause):
        self.raised_in_gsmr += 1
        self.lab.gsmr.raise_group(number, caller)
        self.lab.wait(pause)

    @rule(areas=names, alert=st.booleans(), voice=st.booleans(), pause=pauses)
    def raise_in_frmcs(self, areas, alert, voice, pause):
        self.raised_in_frmcs += 1
        group = self.lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", *areas))
        self.theirs.append(group)
        if alert or not voice:
            group.alert(GCREP)
        if voice:
            group.invite(GCREP)
        self.lab.wait(pause)

    @rule(index=picks, in_gsmr=st.booleans(), pause=pauses)
    def invite_again(self, index, in_gsmr, pause):
        for vgcs in pick(self.group_calls, index) if in_gsmr else []:
            vgcs.invite_iwf()
        for group in [] if in_gsmr else pick(self.groups, index):
            group.invite(GCREP)
        self.lab.wait(pause)

    @rule(index=picks, in_gsmr=st.booleans(), pause=pauses)
    def talk(self, index, in_gsmr, pause):
        for call in pick(self.group_calls if in_gsmr else self.groups, index):
            call.say(WORD)
        self.lab.wait(pause)

    @rule(index=picks, in_gsmr=st.booleans(), silently=st.booleans(), pause=pauses)
    def lose_a_leg(self, index, in_gsmr, silently, pause):
        self.faults += 1
        calls = self.group_calls if in_gsmr else self.groups
        for leg in pick([leg for call in calls for leg in call.legs if leg.up], index):
            leg.vanish() if silently else leg.hang_up(("Reason", "Q.850;cause=41"))
        self.lab.wait(pause)

    @rule(peer=st.sampled_from([MGCF, MCPTT]), seconds=st.sampled_from([0.01, 0.6, 5, 50]))
    def outage(self, peer, seconds):
        self.faults += 1
        self.lab.cut(peer)
        self.lab.clock.call_later(seconds, self.lab.cut)

    @rule(index=picks, areas=names, pause=pauses)
    def change_criteria(self, index, areas, pause):
        for group in pick(self.groups, index):
            self.real_ends += 1  # for the areas that it drops
            self.raised_in_frmcs += 1
            group.change_criteria(criteria_for("FRMCS_CT_REC", *areas))
            self.may_kill |= {(group.id, area) for area in self.named[group] - areas_of(group)}
            self.named[group] |= areas_of(group)
        self.lab.wait(pause)

    @rule(index=picks, in_gsmr=st.booleans(), pause=pauses)
    def end(self, index, in_gsmr, pause):
        for call in pick(self.group_calls if in_gsmr else self.groups, index):
            self.real_ends += 1
            self.ended.add(call)
            if in_gsmr:
                groups = [group for group, named in self.named.items() if call.number in named]
                self.may_cancel.update(groups)
                # A call that GSM-R began ends with its first area, in the others too.
                groups = [group for group in groups if group not in self.theirs]
            else:
                groups = [call]
            self.may_kill |= {(group.id, area) for group in groups for area in self.named[group]}
            call.end()
        self.lab.wait(pause)

    @invariant()
    def at_most_one_link_for_a_call(self):
        links, shared = self.lab.core.groups.links.live, self.lab.core.groups.links.vgcs_calls
        groups = Counter(group for link in links for group in link.adhoc.groups)
        assert max(groups.values(), default=1) == 1
        assert all(shared.get(vgcs.call) is vgcs for link in links for vgcs in link.areas)
        assert all(set(vgcs.links) <= set(links) for vgcs in shared)

    @invariant()
    def kill_follows_only_a_real_end(self):
        assert [kill for kill in self.kills if not kill[2]] == []
        killed = Counter(vgcs.number for vgcs in self.lab.gsmr.group_calls if vgcs.killed)
        assert killed <= Counter(number for number, *_ in self.kills)

    @invariant()
    def an_frmcs_users_rec_ends_only_after_a_real_end(self):
        assert set(self.theirs) <= {*self.groups, *self.ended, *self.may_cancel}

    def teardown(self):
        lab = self.lab
        try:
            lab.cut()
            lab.wait(180)
            self.kill_follows_only_a_real_end()
            self.an_frmcs_users_rec_ends_only_after_a_real_end()
            self.settled()
            assert lab.leftovers() == {}
            assert [entry for entry in self.logs if entry.get("exc_info")] == []
        finally:
            VgcsCall.detach = self.detach
            self.logging.__exit__(None, None, None)

    def settled(self):
        """Once things have calmed down, as the two networks see it."""
        lab = self.lab
        assert all(len(vgcs.dispatchers) <= 1 for vgcs in self.group_calls)
        assert all(len(group.members) <= 1 for group in self.groups)
        assert all(all(call.areas.values()) for call in lab.core.groups.calls)
        if not self.real_ends and not self.faults:
            assert not any(vgcs.over for vgcs in lab.gsmr.group_calls)
            assert all(vgcs.dispatchers for vgcs in self.group_calls)
            assert len(self.groups) <= self.raised_in_gsmr + self.raised_in_frmcs
            assert any(group.members for group in self.groups) == bool(self.group_calls)
        before = len(lab.frmcs.groups), len(lab.gsmr.group_calls)
        lab.wait(40)
        assert (len(lab.frmcs.groups), len(lab.gsmr.group_calls)) == before  # no loop


TestLinks = pytest.mark.interop(Links.TestCase)
TestLinks.settings = settings(max_examples=70, stateful_step_count=14)
