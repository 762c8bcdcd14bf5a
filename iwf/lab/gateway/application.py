"""A railway application's use of OBapp or TSapp, one blocking step at a time."""

import json
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection

from iwf.gateway import guesses
from iwf.lab.gateway.bench import ADDRESSES, Bench
from iwf.lab.gateway.example import BENCH, RBC, TRAIN
from iwf.lab.station import LabError

_PATIENCE = 20.0  # seconds


def address_json(address: str) -> dict[str, str]:
    return {"ipv6Addr" if ":" in address else "ipv4Addr": address}


class Application:
    """Methods raise LabError or OSError."""

    def __init__(
        self, gateway: str, address: tuple[str, int], certificates: Path, name: str
    ) -> None:
        self.name, self.dynamic_id = name, ""
        self.events: list[dict[str, Any]] = []  # that have not been asked for yet
        self._root, self._host = f"{guesses.ROOTS[gateway]}/v{guesses.VERSION}", address[0]
        tls = ssl.create_default_context(cafile=certificates / "ca.crt")
        tls.load_cert_chain(certificates / f"{name}.crt", certificates / f"{name}.key")
        tls.set_alpn_protocols(["h2"])
        self._socket = tls.wrap_socket(
            socket.create_connection(address, _PATIENCE), server_hostname=address[0]
        )
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._h2 = H2Connection(H2Configuration(header_encoding="utf-8"))
        self._h2.initiate_connection()
        self._statuses: dict[int, int] = {}
        self._bodies: dict[int, bytes] = {}
        self._ended: set[int] = set()
        self._stream = 0

    def close(self) -> None:
        self._socket.close()

    def _begin(self, method: str, path: str, body: object = None) -> int:
        number = self._h2.get_next_available_stream_id()
        headers = {
            ":method": method,
            ":scheme": "https",
            ":authority": self._host,
            ":path": self._root + path,
        }
        self._h2.send_headers(number, [*headers.items(), ("content-type", "application/json")])
        self._h2.send_data(number, b"" if body is None else json.dumps(body).encode(), True)
        self._bodies[number] = b""
        return number

    def _until(self, done: Callable[[], object]) -> None:
        while not done():
            self._socket.sendall(self._h2.data_to_send())
            if not (data := self._socket.recv(65_536)):
                raise LabError(f"the gateway has closed the connection of {self.name}")
            for event in self._h2.receive_data(data):
                if isinstance(event, events.ResponseReceived):
                    self._statuses[event.stream_id] = int(event.headers[0][1])
                elif isinstance(event, events.DataReceived):
                    self._h2.acknowledge_received_data(
                        event.flow_controlled_length, event.stream_id
                    )
                    self._bodies[event.stream_id] += event.data
                elif isinstance(event, events.StreamEnded | events.StreamReset):
                    self._ended.add(event.stream_id)
            if self._statuses.get(self._stream) == 200:
                *whole, self._bodies[self._stream] = self._bodies[self._stream].split(b"\n\n")
                self.events += [json.loads(each.removeprefix(b"data:")) for each in whole]

    def ask(self, method: str, path: str, body: object = None) -> Any:
        number = self._begin(method, path, body)
        self._until(lambda: number in self._ended)
        status, answer = self._statuses.pop(number, 0), self._bodies.pop(number)
        if not 200 <= status < 300:
            raise LabError(f"{method} {path} got {status} {answer.decode().strip()}")
        return json.loads(answer) if answer else None

    def event(self, name: str) -> Any:
        """The oldest notification of that type, once there is one."""
        try:
            self._until(lambda: any(name in event for event in self.events))
        except TimeoutError:
            raise LabError(f"{self.name} got no {name}, only {self.events}") from None
        self.events.remove(found := next(event for event in self.events if name in event))
        return found[name]

    def bind(self, category: str = "etcs", coupling: str = "loose") -> None:
        data = {"appCategory": category, "staticId": self.name, "couplingMode": coupling}
        self.dynamic_id = self.ask("POST", "/registrations", data)["dynamicId"]
        self._stream = self._begin("GET", f"/notifications/{self.dynamic_id}/events")
        self._until(lambda: self._stream in self._statuses)

    def open(self, remote_id: str, address: str, category: str = "critical") -> str:
        data = {
            "communicationCategory": category,
            "recipient": {"remoteId": remote_id},
            "localAppIPAddress": address_json(address),
        }
        return str(self.ask("POST", f"/sessions/{self.dynamic_id}", data)["sessionId"])

    def answer(self, session_id: str, address: str | None) -> Any:
        """Without an address, it declines."""
        data: dict[str, object] = {
            "incomingSessionAppResponse": "accepted" if address else "rejected"
        }
        data |= {"localAppIPAddress": address_json(address)} if address else {}
        return self.ask("PUT", f"/sessions/{self.dynamic_id}/{session_id}", data)

    def end(self, session_id: str) -> None:
        self.ask("DELETE", f"/sessions/{self.dynamic_id}/{session_id}")


def bound_application(bench: Bench, host: str) -> Application:
    """That of "train" or "rbc", once its service domain is available."""
    gateway, api, name = (
        ("onboard", BENCH.api[0], TRAIN) if host == "train" else ("trackside", BENCH.api[1], RBC)
    )
    with bench.inside(host):
        application = Application(gateway, (api, 8443), bench.folder / "tls", name)
    application.bind()
    while not application.event("fsdAvlNotif")["fsdAVL"]:
        pass
    return application


def connect(
    train: Application,
    rbc: Application,
    remote_id: str,
    version: int = 4,
    category: str = "critical",
) -> tuple[str, str, str]:
    """Opens and accepts a session on the bench. Returns the train's sessionId, ViOB and ViTS."""
    session_id = train.open(remote_id, ADDRESSES["train"][version], category)
    status = rbc.answer(rbc.event("incomingSessionNotif")["sessionId"], ADDRESSES["rbc"][version])
    if "success" not in (answer := train.event("openSessionFinalAnswerNotif")):
        raise LabError(f"the session was not opened: {answer}")
    key = "destApplicationIPAddress", f"ipv{version}Addr"
    return session_id, answer["success"][key[0]][key[1]], status[key[0]][key[1]]
