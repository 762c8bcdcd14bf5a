"""The [messages] table."""

from typing import Literal

from pydantic import Field

from iwf.base.settings import Section

_MONTH = 30 * 86400


class MessageSettings(Section):
    # 8,000 emoji still fit the 255 parts of an SMS, and one SIP message.
    max_characters: int = Field(
        default=2000,
        ge=1,
        le=8000,
        description="The longest text that crosses, in Unicode code points; at most 8000.",
    )
    timeout: float = Field(
        default=25.0,
        gt=0,
        le=30,
        description="Seconds that the far side has to accept, before the sender gets 504.",
    )
    report_lifetime: float = Field(
        default=3 * 86400.0,
        gt=0,
        le=_MONTH,
        description="Seconds for which a delivery or read report still finds its message.",
    )
    repeat_window: float = Field(
        default=3600.0,
        gt=0,
        le=_MONTH,
        description="Seconds for which a message that is sent again is known, and not delivered.",
    )
    part_lifetime: float = Field(
        default=86400.0,
        gt=0,
        le=_MONTH,
        description="Seconds for which the parts of a concatenated SMS wait for the rest.",
    )
    part_gap: float = Field(
        default=60.0,
        gt=0,
        le=3600,
        description="Most seconds between the time stamps of neighbouring parts of one SMS.",
    )
    loop_window: float = Field(
        default=600.0,
        gt=0,
        le=_MONTH,
        description="Seconds for which a text that GSM-R hands back is known, on a route whose "
        "home is either.",
    )
    alarm_text: str = Field(
        default="Driver safety device alarm",
        max_length=200,
        pattern=r"^\S(.*\S)?$",
        description="How the SDS for a driver safety device alarm begins, in both directions.",
    )
    confirmations: Literal["text", "call"] = Field(
        default="text",
        description="How the confirmation of a high-priority call reaches a centre in FRMCS: as a "
        '"text", which the IWF acknowledges to the radio, or as the "call" with its User-to-User.',
    )
