"""The [frmcs] table."""

from typing import Literal

from pydantic import Field

from iwf.base.settings import Section
from iwf.sip.settings import SideSettings, SipUriText, TokenText
from iwf.sip.transport import Hop, PeerText


class PsiSettings(Section):
    own: SipUriText = Field(description="The IWF's public service identity.")
    private_call: SipUriText = Field(description="The controlling function for private calls.")
    adhoc_call: SipUriText = Field(
        description="The controlling function for ad hoc calls and alerts."
    )
    sds: SipUriText = Field(description="The controlling function for short data.")


class FloorSettings(Section):
    priority: int = Field(default=5, ge=1, le=255, description="Floor priority of GSM-R speech.")
    queueing: bool = Field(default=True, description="Offer to queue floor requests.")
    implicit_request: bool = Field(
        default=True, description="Ask for the floor in the INVITE of a call that GSM-R began."
    )
    t100: float = Field(default=0.5, gt=0, description="Seconds between Floor Releases.")
    t101: float = Field(default=0.5, gt=0, description="Seconds between Floor Requests.")
    t103: float = Field(
        default=4.0, gt=0, description="Seconds of silence that end another's talk burst."
    )
    t104: float = Field(default=1.0, gt=0, description="Seconds between queue position requests.")
    attempts: int = Field(default=3, ge=1, description="Counters C100, C101 and C104.")


class FrmcsSettings(SideSettings):
    mcptt_server: list[PeerText] = Field(
        min_length=1, description="The MCPTT servers (IWF-1), in order of preference."
    )
    mcdata_server: list[PeerText] = Field(
        default=[], description="The MCData servers (IWF-2), in order of preference."
    )
    codecs: list[str] = Field(
        default=["AMR-WB"], min_length=1, description="The codecs towards FRMCS."
    )
    psi: PsiSettings = Field(description="The public service identities that requests go to.")
    floor: FloorSettings = Field(default=FloorSettings(), description="Floor control (TS 24.380).")
    answer_mode: Literal["Manual", "Auto"] = Field(
        "Manual", description="Answer-Mode of a private call whose GSM-R caller names none."
    )
    resource_priority: TokenText = Field(
        "mcpttp.0", description='The MCX server\'s "normal" Resource-Priority value.'
    )
    require_isfocus: bool = Field(
        True, description="Refuse a private call whose Contact lacks isfocus (403, warning 104)."
    )
    anonymous_id: SipUriText | None = Field(
        None, description="Shown for a withheld GSM-R party; else anonymous at the IWF domain."
    )

    def peer_lists(self) -> dict[str, list[Hop]]:
        names = ("mcptt_server", "mcdata_server")
        return {name: list(map(Hop.parse, getattr(self, name))) for name in names}
