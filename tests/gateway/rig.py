"""Both gateways and the service domain in memory, with applications that use them."""

import copy
from ipaddress import ip_address

import dpkt

from iwf.lab.gateway.application import address_json
from iwf.lab.gateway.example import RBC, RBC_REMOTE_ID, TRAIN
from iwf.lab.gateway.settings import Faults
from iwf.lab.gateway.virtual import VirtualBench, example_tables
from iwf.sip.message import parse

OBA, TSA = "10.71.1.10", "10.71.3.10"
OBA6, TSA6 = "fd71:1::10", "fd71:3::10"


def packet(source, destination, payload=None, **fields):
    """With checksums that dpkt has worked out."""
    payload = copy.deepcopy(payload or dpkt.tcp.TCP(sport=1, dport=7913, data=b"odd"))
    ends = {"src": ip_address(source).packed, "dst": ip_address(destination).packed}
    protocol = {"TCP": 6, "UDP": 17, "ICMP": 1, "ICMP6": 58}[type(payload).__name__]
    if ":" in source:
        return bytes(
            dpkt.ip6.IP6(
                **ends, nxt=protocol, p=protocol, plen=len(payload), hlim=64, data=payload, **fields
            )
        )
    return bytes(dpkt.ip.IP(**ends, p=protocol, data=payload, **fields))


def fsd(available, transition=False):
    return {"fsdAvlNotif": {"fsdAVL": available, "nwTransition": transition}}


def add_user(tables, name):
    """An account in the service domain. Returns the table for a gateway."""
    identity = f"sip:{name}@home.example"
    account = {"password": "p", "sip_password": "s", "sip_identity": identity}
    tables["domain"]["users"][name] = account | {"service_id": f"sip:{name}@mcdata.home.example"}
    return {
        "id": name,
        "password": "p",
        "sip": {"identity": identity, "username": name, "password": "s"},
    }


def add_train(tables):
    table = tables["second"] = copy.deepcopy(tables["onboard"])
    table["client"]["listen"], table["user_plane"]["address"] = (
        ["udp:10.71.2.13:5061"],
        "10.71.2.13",
    )
    table["applications"] = {
        "etcs-train-2": {"category": "etcs", "user": add_user(tables, "etcs-train-2")}
    }


class App:
    def __init__(self, rig, gateway, name, address):
        self.rig, self.gateway, self.name, self.address = rig, rig.gateways[gateway], name, address
        self.id, self.stream = "none", None

    def ask(self, method, path, body=None):
        answer = self.gateway.ask(self.name, method, path.replace("{d}", self.id), body)
        self.rig.wait(0.1)
        return answer

    def register(self):
        profile = self.gateway.core.applications[self.name].profile
        data = {
            "appCategory": profile.category,
            "staticId": self.name,
            "couplingMode": profile.coupling,
        }
        answer = self.ask("POST", "/registrations", data)
        self.id = answer.json["dynamicId"]
        return answer

    def listen(self):
        self.stream = self.ask("GET", "/notifications/{d}/events")
        return self

    def bind(self):
        self.register()
        return self.listen()

    def heard(self):
        events, self.stream.events = self.stream.events, []
        return events

    def only(self, name):
        (event,) = self.heard()
        return event[name]

    def request(self, remote=RBC_REMOTE_ID, address=None, category="critical"):
        data = {"communicationCategory": category, "recipient": {"remoteId": remote}}
        return self.ask(
            "POST",
            "/sessions/{d}",
            data | {"localAppIPAddress": address_json(address or self.address)},
        )

    def open(self, *args, **kwargs):
        return self.request(*args, **kwargs).json["sessionId"]

    def answer(self, session, word="accepted", address=None):
        data = {
            "incomingSessionAppResponse": word,
            "localAppIPAddress": address_json(address or self.address),
        }
        return self.ask("PUT", f"/sessions/{{d}}/{session}", data)

    def outcome(self):
        ((kind, fields),) = self.only("openSessionFinalAnswerNotif").items()
        return kind, fields.get("ErrorCause"), fields.get("ErrorDetail")

    def call(self, callee, remote=RBC_REMOTE_ID, addresses=(None, None), category="critical"):
        """Returns both sessionIds, and the address at which each sees the other."""
        ours = self.open(remote, addresses[0], category)
        theirs = callee.only("incomingSessionNotif")["sessionId"]
        status = callee.answer(theirs, address=addresses[1]).json
        success = self.only("openSessionFinalAnswerNotif")["success"]
        (there,), (here,) = (
            each["destApplicationIPAddress"].values() for each in (success, status)
        )
        return ours, theirs, there, here

    def sessions(self):
        return self.ask("GET", "/sessions/{d}").json

    def send(self, data):
        self.gateway.plane.forwarder.from_application(data)
        self.rig.wait(0.1)

    def received(self):
        plane = self.gateway.plane
        packets, plane.delivered[:] = plane.delivered[:], []
        return packets


class Rig(VirtualBench):
    """Keywords change the train's profile, and `edit` any of the tables."""

    def __init__(self, edit=None, **profile):
        self.tables = tables = example_tables()
        tables["onboard"]["applications"][TRAIN] |= profile
        if edit:
            edit(tables)
        super().__init__(tables)
        self.wire, self.wait = [], self.clock.advance
        self.network.taps.append(lambda data, *_: self.wire.append(data))
        self.train, self.rbc = App(self, "onboard", TRAIN, OBA), App(self, "trackside", RBC, TSA)

    def bound(self):
        assert [app.bind().heard() for app in (self.rbc, self.train)] == [[fsd(True)]] * 2
        return self

    def fault(self, **faults):
        self.domain.faults = Faults(**faults)

    def sip(self, start):
        return [parse(data) for data in self.wire if data.startswith(start.encode())]

    def users(self):
        """Those that can be invited, but for the network's, with their domains."""
        pairs = (
            (user.name, r.service.realm.partition(".")[0]) for r, user in self.domain.reachable()
        )
        return {pair for pair in pairs if pair[0] != "depot"}

    def leftovers(self):
        """What the gateways still hold once they have stopped."""
        stopped = []
        for gateway in self.gateways.values():
            gateway.core.shut_down(lambda: stopped.append(True))
        self.wait(120)
        held = {"running": len(self.gateways) - len(stopped)}
        for name, gateway in self.gateways.items():
            world = gateway.world
            held[f"{name} ports"] = gateway.plane.sockets
            held[f"{name} addresses"] = world.addresses.taken
            held[f"{name} dialogs"] = world.endpoint.dialogs
            held[f"{name} clients"] = list(gateway.core.clients())
        return {name: value for name, value in held.items() if value}
