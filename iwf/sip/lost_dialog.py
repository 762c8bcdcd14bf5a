"""What is left of a dialog that we have given up, while its BYE may still be on the way."""

from collections.abc import Callable

from iwf.base.clock import Alarm
from iwf.sip.dialog import Dialog
from iwf.sip.errors import RequestError
from iwf.sip.message import Request
from iwf.sip.server_transaction import ServerTransaction


class LostDialog:
    """A peer repeats its BYE until timer F, and meanwhile answers 481 (RFC 3261 15.1.1)."""

    def __init__(self, dialog: Dialog, on_bye: Callable[[Request], None]) -> None:
        endpoint = dialog.endpoint
        self._dialogs, self._id = endpoint.dialogs, dialog.id
        self._on_bye = on_bye
        self._timer_f = Alarm(endpoint.clock)
        self._timer_f.start(64 * endpoint.settings.t1, self.close)
        self._dialogs[self._id] = self

    def receive_request(self, transaction: ServerTransaction) -> None:
        if transaction.request.method != "BYE":
            raise RequestError(481, "no such dialog")
        transaction.reply(200)
        self.close()
        self._on_bye(transaction.request)

    def receive_ack(self, ack: Request) -> None:
        """Nothing waits for it any more."""

    def close(self) -> None:
        self._timer_f.stop()
        if self._dialogs.get(self._id) is self:
            del self._dialogs[self._id]
