"""The [gsmr] table."""

from typing import Literal

from pydantic import Field

from iwf.base.settings import Section
from iwf.mapping.borders import Prefix
from iwf.mapping.settings import Domain
from iwf.sip.settings import BorderName, BorderSettings, SideSettings, TokenText
from iwf.sip.transport import Hop, PeerText

_DIGITS = r"^[0-9*#A-D]{1,8}$"


class Sequences(Section):
    unmute: str = Field(default="###", pattern=_DIGITS, description="A dispatcher starts to talk.")
    mute: str = Field(default="#**", pattern=_DIGITS, description="A dispatcher stops talking.")
    kill: str = Field(
        default="***", pattern=_DIGITS, description="A dispatcher ends the group call."
    )


class SmsSettings(Section):
    pdu: Literal["submit", "deliver"] = Field(
        default="submit",
        description='What we send: "submit" as a mobile does, or "deliver" as a service centre.',
    )
    service_centre: str | None = Field(
        default=None,
        pattern=r"^\+?[0-9]{1,20}$",
        examples=["+4317700000"],
        description="The service centre's number in RP-DATA; else mapping.default_caller.",
    )
    ack_timeout: float = Field(
        default=15.0,
        ge=0,
        le=60,
        description="Seconds to wait for each RP-ACK. With 0, the gateway's 2xx is enough.",
    )


class NeighbourSettings(BorderSettings):
    domain: Domain = Field(
        examples=["mgcf.ch.example"], description="The domain of its users and groups, in GSM-R."
    )
    prefixes: list[Prefix] = Field(
        min_length=1,
        examples=[["041", "+41"]],
        description="How its EIRENE and telephone numbers begin. The longest prefix decides.",
    )
    mgcf: list[PeerText] = Field([], description="Its MGCFs; else gsmr.mgcf takes its calls.")
    ip_sm_gw: list[PeerText] = Field(
        [], description="Its IP-SM-GWs; else gsmr.ip_sm_gw takes its texts."
    )


class GsmrSettings(SideSettings):
    mgcf: list[PeerText] = Field(
        min_length=1, description="The MGCFs (IWF-g1), in order of preference."
    )
    ip_sm_gw: list[PeerText] = Field(
        default=[], description="The IP-SM-GWs (IWF-g5), in order of preference."
    )
    codecs: list[str] = Field(
        default=["PCMA", "PCMU"], min_length=1, description="The codecs towards GSM-R (IWF-g2)."
    )
    group_control: Literal["dtmf", "info"] = Field(
        "dtmf", description="How unmute, mute and kill are sent: RFC 4733 digits, or SIP INFO."
    )
    message_format: Literal["cpim", "text", "sms"] = Field(
        "cpim", description="The body of the text messages that we send."
    )
    session_expires: int = Field(
        default=600, ge=90, description="RFC 4028 session interval, seconds."
    )
    require: list[TokenText] = Field(
        ["100rel", "resource-priority"],
        description="The Require header of our INVITEs. An option that gets 420 is left out in "
        "a second attempt.",
    )
    functional_number_format: Literal["pfn", "otdi"] = Field(
        "pfn", description="How we write a functional number; one that OTDI cannot hold is a PFN."
    )
    mute_delay: float = Field(
        0.5, ge=0, description="Seconds between an idle FRMCS floor and the mute sequence."
    )
    sequences: Sequences = Field(
        default=Sequences(), description="The digits that a dispatcher dials."
    )
    sms: SmsSettings = Field(default=SmsSettings(), description='For message_format = "sms".')
    borders: dict[BorderName, NeighbourSettings] = Field(
        {}, description="Another GSM-R network, under a name of your choice."
    )

    @property
    def serves_texts(self) -> bool:
        return bool(self.ip_sm_gw) or any(border.ip_sm_gw for border in self.borders.values())

    def peer_lists(self) -> dict[str, list[Hop]]:
        return self._lists(("mgcf", "ip_sm_gw"), self.borders)
