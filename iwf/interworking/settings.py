"""The [calls] table."""

from typing import Annotated, Literal

from pydantic import Field

from iwf.base.settings import Section


class CallSettings(Section):
    limit: int = Field(
        default=500,
        ge=1,
        description="Calls and group links at once; beyond it, priority pre-empts.",
    )
    overload_wait: float = Field(
        default=0.5,
        gt=0,
        le=10,
        description="Seconds that new calls and texts may queue before the lowest get 503.",
    )
    answer_timeout: float = Field(
        default=180.0, gt=0, description="Seconds that a called party has to answer."
    )
    max_forwardings: int = Field(
        default=5, ge=0, le=20, description="How often a call may be forwarded, on both sides."
    )
    forwarding_wait: float = Field(
        default=4.0, gt=0, description="Seconds that FRMCS has to say where a call is forwarded."
    )
    transfer_timeout: float = Field(
        default=60.0, gt=0, description="Seconds that the target of a transfer has to answer."
    )
    controller_call: Literal["private", "adhoc"] = Field(
        default="private",
        description='How 1200, 1300 and 1400 reach a controller in FRMCS: as a "private" call, or '
        'as an "adhoc" driver-to-controller call with floor control.',
    )
    alert_wait: float = Field(
        default=0.5, ge=0, description="Seconds that a REC's voice call waits for its alert."
    )
    voice_wait: float = Field(
        default=5.0,
        gt=0,
        description="Seconds after an FRMCS alert until the IWF starts its voice call itself.",
    )
    rec_patience: float = Field(
        default=120.0,
        ge=30,
        description="Seconds that a REC is retried while it has no leg on either side; 30 or more.",
    )
    rec_probe_interval: float = Field(
        default=15.0, ge=0, description="Seconds between OPTIONS on each leg of a REC; 0 for none."
    )
    max_areas: int = Field(
        default=500, ge=1, description="The most GSM-R areas that one call from FRMCS may have."
    )
    area_end: Literal["area", "rec"] = Field(
        default="area",
        description='What ends when GSM-R ends one of several areas of a REC: that "area", or the '
        'whole "rec" in both networks.',
    )
    dispatcher_floor_priority: int = Field(
        default=15,
        ge=1,
        le=255,
        description="Floor priority of a GSM-R controller; the server's pre-emptive one.",
    )
    controllers: list[Annotated[str, Field(pattern=r"^(\+[1-9]|0)[0-9]{2,14}$")]] = Field(
        default=[],
        description="Beginnings of the international numbers of GSM-R controllers, besides those "
        "of call type 7.",
    )
    position_to_gsmr: bool = Field(
        default=True, description="Add the location of an FRMCS caller to User-to-User as eLDA."
    )
    affiliation_refresh: float = Field(
        default=300.0, ge=1, description="Seconds until a GCRep is affiliated to an MC group again."
    )
    drain_timeout: float = Field(
        default=120.0, ge=0, description="Seconds that calls have to finish after SIGTERM."
    )
    rec_while_draining: bool = Field(
        default=True, description="Take RECs and other level 0 calls while draining."
    )
