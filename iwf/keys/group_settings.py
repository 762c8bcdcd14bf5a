"""The settings of [security] for group keys, signalling between servers, and texts."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from iwf.base.settings import Section
from iwf.sip.settings import SipUriText

Protection = Literal["confidentiality", "integrity", "sds"]


class GroupAndSignallingSettings(Section):
    spk_file: Path | None = Field(
        default=None,
        examples=["spk.toml"],
        description="The keys between servers (SPK), for signalling and floor_control.",
    )
    signalling_protection: list[Protection] = Field(
        default=["confidentiality", "integrity", "sds"],
        min_length=1,
        description="What signalling = require sends and demands: encrypted XML, signed XML, "
        "and an encrypted signalling part in each SDS and report.",
    )
    rec_without_key: Literal["clear", "silent", "refuse"] | None = Field(
        default=None,
        examples=["clear"],
        description="What a REC does in FRMCS when its group key is missing. "
        "It has to be set unless group_calls is off.",
    )
    preconfigured_groups: list[SipUriText] = Field(
        default=[],
        description="The groups whose keys ad hoc calls use. The first is for one that names none.",
    )
    gms_identity: str | None = Field(
        default=None,
        min_length=1,
        examples=["sip:gms@mcx.rail.example"],
        description="The identity with which the group management server signs group keys.",
    )
    gms_psi: SipUriText | None = Field(
        default=None,
        examples=["sip:gms@mcx.rail.example"],
        description="Where to subscribe to group keys, by way of the MCPTT server.",
    )
    group_key_directory: Path | None = Field(
        default=None,
        examples=["group-keys"],
        description="A folder of the group management server's GKTP documents, as *.xml.",
    )
    group_key_refresh: float = Field(
        default=600.0, ge=10, le=86_400, description="Seconds between refreshes of a subscription."
    )
    group_key_warning: float = Field(
        default=86_400.0,
        ge=0,
        description="Seconds before a group's last key expires at which the alarm is raised.",
    )
    sign_messages: bool = Field(
        default=False,
        description="Sign each protected SDS, and refuse one that is not signed if messages "
        "is require. A signature that comes is always checked.",
    )
    message_key_lifetime: float = Field(
        default=86_400.0,
        ge=60,
        description="Seconds for which the key of an SDS is kept, and for which one may be late.",
    )
