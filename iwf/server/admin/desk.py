"""What the admin process keeps of its own: who may ask, the audit log, and its certificates."""

import asyncio
import contextlib
import ssl
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from fastapi import HTTPException

from iwf.config.hygiene import SOON, expiries
from iwf.server.admin.access import Person
from iwf.server.admin.channel import Channel
from iwf.server.admin.people import People
from iwf.server.admin.refusals import SUMMARY_EVERY, Refusals
from iwf.server.admin.setup import Setup
from iwf.server.admin.tls import listener_context
from iwf.server.audit.scribe import Scribe
from iwf.server.audit.writer import Entry
from iwf.server.transport.tls import TlsError


class Desk:
    """Make it within the loop, once the channel is set up."""

    def __init__(self, channel: Channel, on_new_tls: Callable[[], object]) -> None:
        self.tls: ssl.SSLContext | None = None
        self._channel, self._on_new_tls = channel, on_new_tls
        self._alarms: dict[str, str | None] = {}
        self._telling: set[asyncio.Task[None]] = set()
        self._scribe = Scribe(lambda entry, why: self._tell("audited", entry=entry, failure=why))
        self._refusals, self._refused = Refusals(), Counter({401: 0, 403: 0})
        self._summing: asyncio.TimerHandle | None = None
        self._tls_files: object = None
        self.setup = Setup.model_validate(channel.setup["admin"])
        self.people = People(self.setup, self._set_alarm, self.note)
        self._load_certificates()
        channel.on_setup = self._reconfigure

    def _reconfigure(self) -> None:
        self.setup = Setup.model_validate(self._channel.setup["admin"])
        self.people.reconfigure(self.setup)
        self._load_certificates()

    def _load_certificates(self) -> None:
        setup, tls = self.setup, self.setup.tls
        self._expiries = {e.setting: e.time.timestamp() for e in expiries(setup.certificates)}
        try:
            context = listener_context(tls, setup.base) if tls else None
            paths = filter(None, (tls.certificate, tls.ca, tls.crl)) if tls else ()
            files = tls, [(setup.base / path).read_bytes() for path in paths]
        except (TlsError, OSError) as error:
            self._set_alarm("admin_tls", f"admin.tls: {error}")
            return
        self._set_alarm("admin_tls", None)
        if files != self._tls_files:
            self.tls, self._tls_files = context, files
            self._on_new_tls()

    def _tell(self, command: str, **arguments: Any) -> None:
        async def tell() -> None:
            with contextlib.suppress(HTTPException):  # it is sent, even if the server is late
                await self._channel.do(command, **arguments)

        self._telling.add(task := asyncio.create_task(tell()))
        task.add_done_callback(self._telling.discard)

    def _set_alarm(self, name: str, why: str | None) -> None:
        if self._alarms.get(name, "") != why:
            self._alarms[name] = why
            self._tell("alarm", name=name, why=why)

    def note(self, entry: Entry) -> None:
        self._scribe.put(self.setup.audit, entry)

    async def record(self, entry: Entry) -> None:
        await self._scribe.write(self.setup.audit, entry)

    async def refused(
        self, person: Person | None, attempt: str, status: int, fields: Entry
    ) -> None:
        """`fields` has the address and why."""
        address = fields["address"]
        self._refused[status] += 1
        self._channel.complain(
            "admin request refused", status=status, why=fields["why"], by=address
        )
        name = person.name if person and person.proof != "none" else None
        if self._refusals.admit(time.time(), name, address, f"{attempt} {status}"):
            await self.record({"event": "refused", **fields, "status": status})
        elif self._summing is None:
            self._summing = asyncio.get_running_loop().call_later(SUMMARY_EVERY, self._sum_up)

    def _sum_up(self) -> None:
        self._summing = None
        if summary := self._refusals.summary():
            self.note(summary)

    async def close(self) -> None:
        self._sum_up()
        await self._scribe.flush()

    def samples(self) -> dict[str, list[tuple[list[str], float]]]:
        """Of the metrics that only this process knows."""
        limit = time.time() + SOON.total_seconds()
        expiring = sum(until <= limit for until in self._expiries.values())
        return {
            "iwf_certificate_expiry_timestamp_seconds": [
                ([setting], until) for setting, until in self._expiries.items()
            ],
            "iwf_certificates_expiring": [([], expiring)],
            "iwf_admin_refusals": [([str(key)], count) for key, count in self._refused.items()],
        }
