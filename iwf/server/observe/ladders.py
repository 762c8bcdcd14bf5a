"""Keeps the SIP messages of live and recent calls in memory, for the console's ladder."""

import re
import time
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import Any

from iwf.base.side import Side
from iwf.server.observe.times import utc
from iwf.sip.transport import Failed, Hop, Receive, Transport

Entry = tuple[float, Side, bool, Hop, bytes]  # time, side, sent by us, peer, message

_CALL_ID = re.compile(rb"\n(?:call-id|i)[ \t]*:[ \t]*([!-~]+)", re.IGNORECASE)
_USUAL_CALL_ID = re.compile(rb"\nCall-ID: ([!-~]+)\r")  # found several times as fast
_CSEQ = re.compile(r"^cseq\s*:\s*[0-9]+\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_SECRET = re.compile(r"^((?:proxy-)?authorization\s*:).*", re.IGNORECASE | re.MULTILINE)
_EMERGENCY = re.compile(rb"q735\.0|FRMCS_CT_REC|adhoc-alert-ind", re.IGNORECASE)
_UNCLAIMED = 256
_UNFILED = 64
_MESSAGES = 32
_LONGEST = 4096
_FIRST, _MOST = 20, 60  # of a long dialog, the beginning and the latest messages stay


class Ladders:
    """Holds the bytes that passed and no more; they are read only when someone looks."""

    def __init__(self) -> None:
        self._claimed: dict[bytes, list[Entry]] = {}
        self._unclaimed: OrderedDict[bytes, list[Entry]] = OrderedDict()
        self._unfiled: list[Entry] = []
        self._messages: deque[bytes] = deque(maxlen=_MESSAGES)  # the latest, by their keys

    def note(self, side: Side, sent: bool, peer: Hop, data: bytes) -> None:
        """The message is filed later, so that it need not wait for that."""
        self._unfiled.append((time.time(), side, sent, peer, data[:_LONGEST]))
        if len(self._unfiled) >= _UNFILED:
            self.catch_up()

    def catch_up(self) -> None:
        """Brings the lists that have been claimed up to date."""
        unfiled, self._unfiled = self._unfiled, []
        for entry in unfiled:
            data = entry[4]
            match = _USUAL_CALL_ID.search(data, 0, 1024) or _CALL_ID.search(data)
            if match is None:
                continue
            key = match[1]
            entries = self._claimed.get(key, self._unclaimed.get(key))
            if entries is not None:
                if len(entries) >= _MOST:
                    del entries[_FIRST]
                entries.append(entry)
            elif data.startswith((b"INVITE ", b"MESSAGE ")):
                self._keep(key, [entry])
                if data.startswith(b"MESSAGE "):
                    self._messages.append(key)

    def _keep(self, key: bytes, entries: list[Entry]) -> None:
        self._unclaimed[key] = entries
        if len(self._unclaimed) > _UNCLAIMED:
            self._unclaimed.popitem(last=False)

    def claim(self, call_id: str) -> list[Entry]:
        """The dialog's messages so far and from now on, kept until `release`, as of `catch_up`."""
        key = call_id.encode()
        if key not in self._claimed:
            self._claimed[key] = self._unclaimed.pop(key, [])
        return self._claimed[key]

    def release(self, call_id: str) -> None:
        """What follows soon, such as the answer to a BYE, is still added."""
        key = call_id.encode()
        if key in self._claimed:
            self._keep(key, self._claimed.pop(key))

    def messages_about(self, group_id: str) -> list[str]:
        """The Call-IDs of the MESSAGE requests that raise, confirm or cancel a group's alert."""
        self.catch_up()
        name = group_id.encode()
        return [
            key.decode()
            for key in self._messages
            if key in self._unclaimed and any(name in entry[4] for entry in self._unclaimed[key])
        ]

    def looks_like_rec(self, call_id: str) -> bool:
        """For a request that was refused before it became a call."""
        self.catch_up()
        entries = self._unclaimed.get(call_id.encode())
        return bool(entries and _EMERGENCY.search(entries[0][4]))


def ladder_of(dialogs: Iterable[list[Entry]]) -> Iterator[dict[str, Any]]:
    """Headers only: a body may hold keys or a user's text."""
    for when, side, sent, peer, data in sorted(
        (entry for entries in dialogs for entry in entries), key=lambda entry: entry[0]
    ):
        head = data.decode(errors="replace").replace("\r\n", "\n").partition("\n\n")[0]
        first, _, rest = head.partition("\n")[0].partition(" ")
        if first.upper() == "SIP/2.0":
            first = f"{rest[:60]} ({method[1]})" if (method := _CSEQ.search(head)) else rest[:60]
        yield {
            "time": utc(when),
            "side": side,
            "direction": "sent" if sent else "received",
            "peer": str(peer),
            "label": first,
            "headers": _SECRET.sub(r"\1 ...", head),
        }


class WatchedTransport:
    """Counts one side's messages, and hands them to the ladders."""

    def __init__(self, inner: Transport, side: Side, ladders: Ladders) -> None:
        self.sent = self.received = 0
        self.local, self.connected = inner.local, inner.connected
        self._inner, self._side, self._ladders = inner, side, ladders

    def send(self, data: bytes, hop: Hop, failed: Failed | None = None) -> None:
        self._inner.send(data, hop, failed)
        self.sent += 1
        self._ladders.note(self._side, True, hop, data)

    def watching(self, receive: Receive) -> Receive:
        def watched(data: bytes, source: Hop) -> None:
            self.received += 1
            self._ladders.note(self._side, False, source, data)
            receive(data, source)

        return watched
