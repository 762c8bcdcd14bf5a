"""Text messages: one-to-one SDS against SIP MESSAGE (TS 103 792 4.5 and 6.3.3.3)."""

from iwf.interworking.messaging.exchange import MessagingConfig
from iwf.interworking.messaging.record import MessageRecord
from iwf.interworking.messaging.settings import MessageSettings

__all__ = ["MessageRecord", "MessageSettings", "MessagingConfig"]
