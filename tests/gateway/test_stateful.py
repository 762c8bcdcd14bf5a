"""Any order of binding, sessions, faults and changes of domain."""

from contextlib import ExitStack

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from structlog.testing import capture_logs

from iwf.lab.gateway.example import RBC_REMOTE_ID, TRAIN
from tests.gateway.rig import Rig, add_user, packet

pytestmark = pytest.mark.interop  # it is slow
SIDE, PICK = st.integers(0, 1), st.integers(0, 5)


class Model:
    """What an application knows from answers and notifications alone."""

    def __init__(self, app):
        self.app, self.registered, self.bound = app, True, True
        self.sessions = {}

    def read(self):
        for event in self.app.heard():
            if offered := event.get("incomingSessionNotif"):
                self.sessions[offered["sessionId"]] = "offered"
            elif closure := event.get("sessionClosure"):
                assert self.sessions.pop(closure["sessionId"]) in ("offered", "open")
            elif answer := event.get("openSessionFinalAnswerNotif"):
                ((kind, fields),) = answer.items()
                assert self.sessions.pop(fields["sessionId"]) == "asked"  # exactly one answer
                self.sessions |= {fields["sessionId"]: "open"} if kind == "success" else {}

    def pick(self, number, *states):
        found = [name for name, state in self.sessions.items() if state in states]
        return found[number % len(found)] if found else "none"

    def refusal(self):
        return 404 if not self.registered else None if self.bound else 401


class Gateways(RuleBasedStateMachine):
    @initialize(
        kind=st.sampled_from(["I", "II", "IV"]), dual=st.booleans(), open_at_first=st.integers(0, 2)
    )
    def start(self, kind, dual, open_at_first):
        def edit(tables):
            if dual:
                tables["onboard"]["applications"][TRAIN]["secondary_user"] = add_user(
                    tables, "spare"
                )

        self.stack = ExitStack()
        self.logs = self.stack.enter_context(capture_logs())
        self.rig = Rig(edit, type=kind, domains=["home"] * (kind == "II")).bound()
        self.models = Model(self.rig.train), Model(self.rig.rbc)
        for side in range(open_at_first):
            self.open_and_accept(side)

    @rule(side=SIDE, listen=st.booleans())
    def register(self, side, listen):
        model = self.models[side]
        model.read()
        assert model.app.register().status == 201 and model.app.stream.ended >= model.bound
        model.registered, model.bound, model.sessions = True, False, {}
        if listen:
            self.listen(side)

    @rule(side=SIDE)
    def listen(self, side):
        model = self.models[side]
        model.read()
        assert model.app.listen().stream.status == (200 if model.registered else 404)
        model.bound = model.registered

    @rule(side=SIDE, deregister=st.booleans())
    def leave(self, side, deregister):
        model = self.models[side]
        model.bound = False
        if deregister:
            assert model.app.ask("DELETE", "/registrations/{d}").status == (
                204 if model.registered else 404
            )
            model.registered, model.sessions = False, {}
        else:
            model.app.stream.lose()

    @rule(side=SIDE)
    def open(self, side):
        model = self.models[side]
        answer = model.app.request((RBC_REMOTE_ID, TRAIN)[side])
        assert answer.status == (model.refusal() or 201)
        if answer.status == 201:
            model.sessions[answer.json["sessionId"]] = "asked"

    @rule(side=SIDE, number=PICK, accept=st.booleans())
    def answer(self, side, number, accept):
        model = self.models[side]
        session = model.pick(number, "offered")
        status = model.app.answer(session, "accepted" if accept else "rejected").status
        assert status == (model.refusal() or (404 if session == "none" else 201 if accept else 204))
        if status == 201:
            model.sessions[session] = "open"
        elif status == 204:
            del model.sessions[session]

    @rule(side=SIDE)
    def open_and_accept(self, side):
        self.open(side)
        self.each_application_knows_its_sessions()
        self.answer(1 - side, -1, True)
        self.each_application_knows_its_sessions()

    @rule(side=SIDE, number=PICK)
    def close(self, side, number):
        model = self.models[side]
        if model.bound and (session := model.pick(number, "asked", "offered", "open")) != "none":
            answer = model.app.ask("DELETE", f"/sessions/{{d}}/{session}")
            self.rig.wait(2)
            assert answer.status == 204
            del model.sessions[session]

    @rule(
        seconds=st.sampled_from([1, 11, 40]), silent=st.sampled_from([[], [], ["home"], ["abroad"]])
    )
    def wait(self, seconds, silent):
        self.rig.fault(silent=silent)
        self.rig.wait(seconds)
        self.rig.fault()

    @rule()
    def restart(self):
        self.rig.domain.restart()

    @rule(plmn=st.sampled_from(["00101", "00102", None]), seconds=st.sampled_from([0.101, 0.11, 1]))
    def move(self, plmn, seconds):
        self.rig.train.gateway.core.transition(plmn)
        self.rig.wait(seconds)

    @invariant()
    def each_application_knows_its_sessions(self):
        for model in self.models:
            model.read()
            gateway = model.app.gateway
            held = gateway.core.applications[model.app.name].sessions
            assert (
                set(held) == set(model.sessions)
                if model.bound
                else set(held) <= set(model.sessions)
            )
            assert max(len(gateway.plane.sockets), len(gateway.world.addresses.taken)) <= len(held)
        assert [entry for entry in self.logs if entry.get("exc_info")] == []

    def teardown(self):
        if not hasattr(self, "rig"):
            return
        with self.stack:
            rig = self.rig
            rig.train.gateway.core.transition("00101")
            for side, model in enumerate(self.models):
                self.listen(side) if model.registered else self.register(side, True)
            rig.wait(110)
            self.each_application_knows_its_sessions()
            assert all("asked" not in model.sessions.values() for model in self.models)
            for model in self.models:
                for session in list(model.sessions):
                    model.app.ask("DELETE", f"/sessions/{{d}}/{session}")
            rig.wait(1)
            rig.train.heard(), rig.rbc.heard()
            _, _, viob, vits = rig.train.call(rig.rbc)  # whatever went before
            rig.train.send(packet(rig.train.address, viob))
            assert rig.rbc.received() == [packet(vits, rig.rbc.address)]
            assert len(list(rig.train.gateway.core.clients())) == 1
            assert rig.leftovers() == {}


TestGateways = Gateways.TestCase
TestGateways.settings = settings(max_examples=30, stateful_step_count=25)
