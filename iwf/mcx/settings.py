"""The [frmcs] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from iwf.base.settings import Section
from iwf.mapping.borders import Prefix
from iwf.mapping.settings import Domain
from iwf.sip.settings import BorderName, BorderSettings, SideSettings, SipUriText, TokenText
from iwf.sip.transport import Hop, PeerText

_PSIS = {"mcptt_server": ("private_call", "adhoc_call"), "mcdata_server": ("sds",)}


class PsiSettings(Section):
    own: SipUriText = Field(description="The IWF's public service identity.")
    private_call: SipUriText = Field(description="The controlling function for private calls.")
    adhoc_call: SipUriText = Field(
        description="The controlling function for ad hoc calls and alerts."
    )
    sds: SipUriText = Field(description="The controlling function for short data.")


class PartnerPsiSettings(Section):
    private_call: SipUriText | None = Field(None, description="Its function for private calls.")
    adhoc_call: SipUriText | None = Field(None, description="That for ad hoc calls and alerts.")
    sds: SipUriText | None = Field(None, description="That for short data.")


class PartnerSettings(BorderSettings):
    domain: Domain = Field(
        examples=["mcx.ch.example"], description="The domain of its users and groups."
    )
    other_domains: list[Domain] = Field(
        [], description="What else follows the @ in its identities, such as organisation codes."
    )
    prefixes: list[Prefix] = Field(
        [], description="How the numbers begin that are presented at its domain."
    )
    gcreps: list[SipUriText] = Field(
        [], description="The GCReps, by MCPTT ID, whose calls from GSM-R it takes."
    )
    mcptt_server: list[PeerText] = Field(
        [], description="Its MCPTT servers; else frmcs.mcptt_server takes its calls."
    )
    mcdata_server: list[PeerText] = Field(
        [], description="Its MCData servers; else frmcs.mcdata_server takes its texts."
    )
    psi: PartnerPsiSettings = Field(
        PartnerPsiSettings.model_validate({}), description="For the servers that it has."
    )

    @model_validator(mode="after")
    def _servers_with_their_psis(self) -> Self:
        for role, keys in _PSIS.items():
            for key in keys:
                if bool(getattr(self, role)) != bool(getattr(self.psi, key)):
                    raise ValueError(f"{role} and psi.{key} go together; set both or neither")
        if self.gcreps and not self.mcptt_server:
            raise ValueError("gcreps needs an mcptt_server that takes their calls")
        return self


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
    borders: dict[BorderName, PartnerSettings] = Field(
        {}, description="A partner MC system, under a name of your choice."
    )

    @property
    def serves_texts(self) -> bool:
        return bool(self.mcdata_server) or any(b.mcdata_server for b in self.borders.values())

    def psi_of(self, partner: PartnerSettings) -> PsiSettings:
        return self.psi.model_copy(update=partner.psi.model_dump(exclude_none=True))

    def peer_lists(self) -> dict[str, list[Hop]]:
        return self._lists(tuple(_PSIS), self.borders)
