"""A train's application talks to a trackside one through both gateways."""

import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from iwf.lab.gateway.application import bound_application, connect
from iwf.lab.gateway.bench import ADDRESSES, Bench
from iwf.lab.gateway.example import BENCH, RBC, RBC_REMOTE_ID, TRAIN, write_example
from iwf.lab.station import LabError

CAPTURE = "gateway.pcapng"
_ETCS_PORT = 7913
_MESSAGES = b"position report", b"movement authority"


def prepare(folder: Path) -> None:
    """Raises OSError."""
    write_example(folder, BENCH)
    domain = folder / "domain.toml"
    domain.write_text(domain.read_text().replace("# trace =", "trace ="))


def exchange(bench: Bench, destination: str, repeat: int = 1) -> str:
    """Over TCP. Returns the address at which the trackside application saw the train's."""
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    with bench.inside("rbc"):
        listener = socket.create_server(("", _ETCS_PORT), family=family)
    with listener, bench.inside("train"):
        listener.settimeout(10)
        train = socket.create_connection((destination, _ETCS_PORT), 10)
        rbc, (seen, *_) = listener.accept()
    with train, rbc:
        rbc.settimeout(10)
        for sender, receiver, message in zip((train, rbc), (rbc, train), _MESSAGES, strict=True):
            sender.sendall(message * repeat)
            with receiver.makefile("rb") as file:
                if file.read(len(message) * repeat) != message * repeat:
                    raise LabError("the data changed on its way")
    return str(seen)


def play(bench: Bench, say: Callable[[str], None]) -> None:
    """Raises LabError or OSError."""
    with (
        closing(bound_application(bench, "rbc")) as rbc,
        closing(bound_application(bench, "train")) as train,
    ):
        say(f"{TRAIN} and {RBC} are bound, and their MC users are registered.")
        session_id, viob, vits = connect(train, rbc, RBC_REMOTE_ID)
        say(f"{TRAIN} opened a critical session to the alias {RBC_REMOTE_ID}; {RBC} accepted.")
        if (seen := exchange(bench, viob)) != vits:
            raise LabError(f"{RBC} was told {vits}, but saw {seen}")
        say(f"They exchanged a message each way over TCP port {_ETCS_PORT}.")
        say(f"  On the train:  {ADDRESSES['train'][4]} -> {viob}")
        say(f"  Trackside:     {seen} -> {ADDRESSES['rbc'][4]}")
        train.end(session_id)
        say(f"{TRAIN} closed it. {RBC} was told: {rbc.event('sessionClosure')['detail']}")
        train.open(RBC_REMOTE_ID, ADDRESSES["train"][4])
        rbc.answer(rbc.event("incomingSessionNotif")["sessionId"], None)
        if "declined" not in (answer := train.event("openSessionFinalAnswerNotif")):
            raise LabError(f"the second session was not declined: {answer}")
        say(f"{RBC} declined a second one. {TRAIN} was told: {answer['declined']['ErrorCause']}")
        for application in (train, rbc):
            application.ask("DELETE", f"/registrations/{application.dynamic_id}")
        say("Both have deregistered.")
