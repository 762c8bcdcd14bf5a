"""Keeps the SIP messages of live and recent calls in memory, for the console's ladder."""

import re
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import structlog

from iwf.base.side import Side
from iwf.server.observe.times import utc
from iwf.sip.transport import Failed, Hop, Receive, Transport

log = structlog.get_logger()

Entry = tuple[float, Side, bool, Hop, bytes]  # time, side, sent by us, peer, message

_CALL_ID = re.compile(rb"\n(?:call-id|i)[ \t]*:[ \t]*([!-~]+)", re.IGNORECASE)
_USUAL_CALL_ID = re.compile(rb"\nCall-ID: ([!-~]+)\r")  # found several times as fast
_CSEQ = re.compile(r"^cseq\s*:\s*[0-9]+\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_SECRET = re.compile(r"^((?:proxy-)?authorization\s*:)(?:.|\n[ \t])*", re.IGNORECASE | re.MULTILINE)
_EMERGENCY = re.compile(rb"q735\.0|FRMCS_CT_REC|adhoc-alert-ind", re.IGNORECASE)
_NEW_WORK = (b"INVITE ", b"MESSAGE ")
_TO_NEW_WORK = re.compile(rb"\nCSeq: *[0-9]+\s+(?:INVITE|MESSAGE)")
_FAILURES = (b"SIP/2.0 4", b"SIP/2.0 5", b"SIP/2.0 6")
_UNCLAIMED = 256
_UNFILED = 64
_MESSAGES = 32
_LONGEST, _LONGEST_FIRST = 4096, 65536
_FIRST, _MOST = 20, 60  # of a long dialog, the beginning and the latest messages stay


class Ladders:
    """Holds the bytes that passed and no more; they are read only when someone looks."""

    def __init__(self) -> None:
        self._claimed: dict[bytes, list[Entry]] = {}
        self._unclaimed: OrderedDict[bytes, list[Entry]] = OrderedDict()
        self._unfiled: list[Entry] = []
        self._messages: deque[bytes] = deque(maxlen=_MESSAGES)  # the latest, by their keys
        self._taps: dict[bytes, Callable[[Entry], None]] = {}
        self._filing = False
        # Gets a Call-ID, and what may be about a link that it is no leg of: an alert or an echo.
        self.on_mention: Callable[[str, bytes], None] = lambda *_: None
        # Gets a Call-ID, a request outside any call, and our refusal of it.
        self.on_refusal: Callable[[str, Entry, bytes], None] = lambda *_: None

    def note(self, side: Side, sent: bool, peer: Hop, data: bytes) -> None:
        """The message is filed later, so that it need not wait for that."""
        self._unfiled.append((time.time(), side, sent, peer, data))
        if len(self._unfiled) >= _UNFILED:
            self.catch_up()

    def catch_up(self) -> None:
        """Brings the lists that have been claimed up to date."""
        if self._filing:
            return
        unfiled, self._unfiled, self._filing = self._unfiled, [], True
        try:
            for entry in unfiled:
                data = entry[4]
                if match := _USUAL_CALL_ID.search(data, 0, 1024) or _CALL_ID.search(data):
                    self._file(match[1], entry)
        except Exception:  # whoever has just sent or received a message must not suffer
            log.exception("messages not filed")
        finally:
            self._filing = False

    def _file(self, key: bytes, entry: Entry) -> None:
        data = entry[4]
        if self._taps and (tap := self._taps.get(key)):
            tap(entry)
        entries = self._claimed.get(key, self._unclaimed.get(key))
        if entries is not None:
            if len(entries) >= _MOST:
                del entries[_FIRST]
            long = entries and len(data) > _LONGEST
            entries.append((*entry[:4], data[:_LONGEST]) if long else entry)
            refusal = entry[2] and data.startswith(_FAILURES) and key not in self._claimed
            if refusal and _TO_NEW_WORK.search(data):
                self._refused(key.decode(), entries, data)
        elif data.startswith(_NEW_WORK):
            self._keep(key, [(*entry[:4], data[:_LONGEST_FIRST])])
            if data.startswith(b"MESSAGE "):
                self._messages.append(key)
                if b"alert-ind" in data:
                    self.on_mention(key.decode(), data)

    def _refused(self, call_id: str, entries: list[Entry], response: bytes) -> None:
        requests = (e for e in reversed(entries) if not e[2] and e[4].startswith(_NEW_WORK))
        if request := next(requests, None):
            self.on_refusal(call_id, request, response)
            if response.startswith(b"SIP/2.0 486"):
                self.on_mention(call_id, request[4])

    def tap(self, call_id: str, tap: Callable[[Entry], None]) -> list[Entry]:
        """Returns the dialog's messages so far. The later ones go to `tap`, whole."""
        self.catch_up()
        key = call_id.encode()
        self._taps[key] = tap
        return list(self._claimed.get(key, self._unclaimed.get(key, ())))

    def untap(self, call_id: str) -> None:
        del self._taps[call_id.encode()]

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


def _head_of(data: bytes) -> str:
    return data[:_LONGEST].decode(errors="replace").replace("\r\n", "\n").partition("\n\n")[0]


def label_of(data: bytes) -> str:
    head = _head_of(data)
    first, _, rest = head.partition("\n")[0].partition(" ")
    if first.upper() != "SIP/2.0":
        return first[:60]
    return f"{rest[:60]} ({method[1]})" if (method := _CSEQ.search(head)) else rest[:60]


def ladder_of(dialogs: Iterable[list[Entry]]) -> Iterator[dict[str, Any]]:
    """Headers only: a body may hold keys or a user's text."""
    for when, side, sent, peer, data in sorted(
        (entry for entries in dialogs for entry in entries), key=lambda entry: entry[0]
    ):
        yield {
            "time": utc(when),
            "side": side,
            "direction": "sent" if sent else "received",
            "peer": str(peer),
            "label": label_of(data),
            "headers": _SECRET.sub(r"\1 ...", _head_of(data)),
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
