"""One MESSAGE that has arrived, from its transaction to its answer and its record."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import structlog

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.gsmr.settings import GsmrSettings
from iwf.gsmr.text.gateway import Gateway
from iwf.gsmr.text.sms_outgoing import Answers
from iwf.interworking.messaging.in_call import InCall
from iwf.interworking.messaging.ledger import Ledger, StoreUnavailable
from iwf.interworking.messaging.part_expiry import PartExpiry
from iwf.interworking.messaging.record import MessageRecord
from iwf.interworking.messaging.settings import MessageSettings
from iwf.keys.fault import REFUSAL, KeyFault, Overloaded
from iwf.keys.service import Security
from iwf.legs.text import RETRY_AFTER, Text, Verdict
from iwf.legs.text_request import TextRequest, verdict_on
from iwf.mapping import Mapper, Refusal
from iwf.mcx.sds_security import Unprotected
from iwf.mcx.settings import FrmcsSettings
from iwf.mcx.short_data import ShortData

log = structlog.get_logger()
_YEAR_2100 = 4_102_444_800


@dataclass(frozen=True)
class MessagingConfig:
    mapper: Mapper
    gsmr: GsmrSettings
    frmcs: FrmcsSettings
    messages: MessageSettings
    security: Security | None = None
    tables_version: int | None = None


@dataclass(frozen=True)
class Shared:
    """What all messages share."""

    ledger: Ledger
    answers: Answers
    part_expiry: PartExpiry
    emit: Callable[[MessageRecord], object]


class Exchange:
    """Keeps the configuration that it began with, whatever is reloaded meanwhile."""

    def __init__(
        self,
        shared: Shared,
        config: MessagingConfig,
        origin: Side,
        received: TextRequest,
        call: InCall | None,
    ) -> None:
        endpoint = received.endpoint
        self.endpoints = {origin: endpoint, origin.other: received.onward}
        self.shared = shared
        self.config = config
        self.ledger = shared.ledger
        self.clock = endpoint.clock
        self.rng = endpoint.rng
        self.new_id = endpoint.new_id
        self.received = received
        self.call = call  # in whose dialog it came
        self.request = received.transaction.request
        self.record = MessageRecord(endpoint.new_id(), origin, self.clock.wall())
        self.record.tables_version = config.tables_version
        self.recorded = True  # not for a repeat, a part that waits, or an RP-ACK
        self.accepted_status = 200 if origin is Side.FRMCS else None  # None passes on 200 or 202
        self.on_accepted: Callable[[], object] = lambda: None
        self._deadline = Alarm(self.clock)
        if origin is Side.GSMR:
            self.record.gsmr_call_id = self.request.call_id
        else:
            self.record.frmcs_call_id = self.request.call_id

    async def conduct(self, procedure: Callable[["Exchange"], Awaitable[Verdict]]) -> None:
        """After the timeout the procedure goes on, so that a retry finds how it ended."""
        timeout = self.config.messages.timeout
        why = f"{self.record.origin.other.label} did not accept within {timeout:g} s"
        self._deadline.start(timeout, lambda: self._answer(Verdict(504, why, "", RETRY_AFTER)))
        try:
            verdict = await procedure(self)
        except StoreUnavailable:  # the cause is in the store's alarm, and no peer's business
            verdict = Verdict(500, "the IWF's store is unavailable", retry_after=RETRY_AFTER)
        except KeyFault as fault:
            verdict = self._unopened(fault)
        except Refusal as refusal:
            retry_after = RETRY_AFTER if refusal.status == 480 else None
            verdict = Verdict(refusal.status, refusal.detail, refusal.phrase, retry_after)
        except Exception as error:
            verdict = verdict_on(error) or self._own_fault(error)
        self._deadline.stop()
        self._answer(verdict)
        self._close(verdict)

    def _answer(self, verdict: Verdict) -> None:
        received, record = self.received, self.record
        if not received.open:
            return
        record.cause = verdict.why
        if verdict.accepted:
            record.status = self.accepted_status or verdict.status
            received.accept(record.status)
            try:
                self.on_accepted()
            except Exception as error:
                self._log_fault(error)
            return
        record.status = verdict.status
        received.refuse(verdict)

    def _close(self, verdict: Verdict) -> None:
        record = self.record
        if not self.recorded and record.status < 300:
            return
        record.finished, record.far_status = self.clock.wall(), verdict.far_status
        log.info(
            "message" if record.kind == "text" else "report",
            id=record.id,
            origin=record.origin.value,
            status=record.status,
            far_status=record.far_status,
            why=record.cause,
        )
        self.shared.emit(record)

    def _unopened(self, fault: KeyFault) -> Verdict:
        """One answer for every cause (TS 24.282 6.6.3.2); the log and the record have the cause."""
        log.warning("protected text refused", id=self.record.id, why=str(fault))
        self.record.security.append(f"The text was refused: {fault}.")
        if isinstance(fault, Overloaded):
            return Verdict(500, "the text cannot be opened just now", retry_after=RETRY_AFTER)
        if isinstance(fault, Unprotected):
            return Verdict(488, "100 the text is not protected as is required")
        return Verdict(606, REFUSAL)

    def _own_fault(self, error: Exception) -> Verdict:
        self._log_fault(error)
        return Verdict(500, "the message could not be handled", retry_after=RETRY_AFTER)

    def _log_fault(self, error: Exception) -> None:
        """Only where it happened: an error's text, or a traceback's locals, may hold a user's."""
        trace = error.__traceback__
        while trace and trace.tb_next:
            trace = trace.tb_next
        where = f"{trace.tb_frame.f_code.co_filename}:{trace.tb_lineno}" if trace else ""
        log.error("message not handled", id=self.record.id, error=type(error).__name__, at=where)

    def gateway(self, hops_left: int) -> Gateway:
        return Gateway(self.endpoints[Side.GSMR], hops_left)

    def short_data(self) -> ShortData:
        config, endpoint = self.config, self.endpoints[Side.FRMCS]
        leg = ShortData(endpoint, config.frmcs, config.mapper.domains.iwf, config.security)
        if self.record.origin is Side.GSMR:
            self.record.security = leg.protection
        return leg

    def require_peer(self) -> None:
        to_frmcs = self.record.origin is Side.GSMR
        if not (self.config.frmcs if to_frmcs else self.config.gsmr).serves_texts:
            name = "frmcs.mcdata_server" if to_frmcs else "gsmr.ip_sm_gw"
            raise Refusal(501, "", f"text messages are not served: {name} is empty")

    def too_long(self, text: Text) -> Verdict | None:
        self.record.characters = count = len(text.body)
        limit = self.config.messages.max_characters
        why = f"the text has {count} characters, and the limit is {limit}"
        return Verdict(413, why) if count > limit else None

    def time_of(self, text: Text) -> float:
        """The sender's time stamp, unless not every format could write it."""
        stated = text.sent_at or 0
        return stated if 946_684_800 <= stated < _YEAR_2100 else self.record.received
